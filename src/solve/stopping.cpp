#include "solve/stopping.hpp"

#include <cmath>

namespace lenstile {
namespace {

int length(const History& history) { return static_cast<int>(history.chi2.size()); }

StoppingRule least_gcv() {
  return [best = 1, least = HUGE_VAL](const History& history, double /*progress*/) mutable {
    if (const double score = history.gcv.back(); score < least) {
      least = score;
      best = length(history);
    }
    return Verdict{best, length(history) >= best + 2 + best / 8};
  };
}

/// The corner of log ‖s‖ against log χ² is the point farthest from the chord, whatever the axes'
/// scales. The curve starts where χ² is within a factor of two of its end, since the first
/// iterations span decades and would hide the corner.
Verdict l_curve_corner(const History& history, double /*progress*/) {
  const int last = length(history) - 1;
  int first = 0;
  while (history.chi2[first] > 2 * history.chi2[last]) {
    ++first;
  }
  const auto x = [&](int i) { return std::log(history.chi2[i] / history.chi2[first]); };
  const auto y = [&](int i) {
    return std::log(history.solution_norm[i] / history.solution_norm[first]);
  };
  int corner = last;
  double farthest = 0;
  for (int i = first + 1; i < last; ++i) {
    if (const double distance = x(last) * y(i) - y(last) * x(i); distance > farthest) {
      farthest = distance;
      corner = i;
    }
  }
  return {corner + 1, last >= 3 * corner + 10};
}

}  // namespace

double gcv_score(double chi2, double effective_dof, double data_count) {
  const double freedom = std::max(1 - effective_dof / data_count, 1e-6);
  return chi2 / data_count / (freedom * freedom);
}

StoppingRule make_stopping_rule(const SolverOptions& options, double data_count) {
  switch (options.stop) {
    case Stop::gcv:
      return least_gcv();
    case Stop::lcurve:
      return l_curve_corner;
    case Stop::discrepancy:
      return [=](const History& history, double) {
        return Verdict{length(history), history.chi2.back() <= data_count};
      };
    case Stop::converged:
      return [=](const History& history, double progress) {
        return Verdict{length(history), progress <= options.tolerance};
      };
    case Stop::fixed:
      break;
  }
  return [=](const History& history, double) {
    return Verdict{length(history), length(history) >= options.iterations};
  };
}

}  // namespace lenstile
