#pragma once

#include "lenstile/solve/inversion.hpp"

namespace lenstile {

struct Verdict {
  /// The iteration to keep, so far.
  int best = 0;
  bool done = false;
};

/// Shown the history after each iteration, and the solver's progress.
using StoppingRule = std::function<Verdict(const History&, double progress)>;

StoppingRule make_stopping_rule(const SolverOptions& options, double data_count);

double gcv_score(double chi2, double effective_dof, double data_count);

}  // namespace lenstile
