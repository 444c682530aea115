#pragma once

#include "lenstile/search/polish.hpp"

namespace lenstile {

struct SamplerOptions {
  int chains = 8;
  /// Steps that tune the proposal and are thrown away, and steps that are kept.
  int burn = 60;
  int steps = 300;
  std::uint64_t seed = 1;
  /// Chains that follow a gradient take so many paths, on average, for each step that is kept.
  int thin = 1;
};

/// Periodic axes are left unwrapped round the optimum, so that means and spreads make sense.
using Chain = std::vector<Candidate>;

struct Convergence {
  double r_hat = 0;
  double effective_size = 0;
};
/// Split R-hat, and the effective sample size by Geyer's initial positive sequence.
Convergence diagnose(const std::vector<Vector>& chains);

}  // namespace lenstile
