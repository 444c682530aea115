#include "likelihood/grid/lambda_ladder.hpp"

#include <algorithm>
#include <cmath>

namespace lenstile {
namespace {

constexpr double rung_factor = 5;
constexpr int furthest_rung = 8;

}  // namespace

double LambdaLadder::lambda_at(double rung) const { return guess_ * std::pow(rung_factor, rung); }

int LambdaLadder::best_rung() const {
  return std::ranges::min_element(scores_, {}, [](const auto& entry) { return entry.second; })
      ->first;
}

std::vector<int> LambdaLadder::wanted() const {
  if (scores_.empty()) {
    return thrifty_ ? std::vector{0, 1} : std::vector{-1, 0, 1, 2};
  }
  const int best = best_rung();
  for (const int step : {-1, 1}) {
    if (!scores_.contains(best + step) && std::abs(best) < furthest_rung) {
      return thrifty_ ? std::vector{best + step} : std::vector{best + step, best + 2 * step};
    }
  }
  return {};
}

double LambdaLadder::best_lambda() const {
  const int best = best_rung();
  if (!scores_.contains(best - 1) || !scores_.contains(best + 1)) {
    return lambda_at(best);
  }
  const double below = scores_.at(best - 1) - scores_.at(best);
  const double above = scores_.at(best + 1) - scores_.at(best);
  const double offset = 0.5 * (below - above) / (below + above);
  return lambda_at(best + (std::isfinite(offset) ? offset : 0));
}

}  // namespace lenstile
