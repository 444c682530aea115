#pragma once

#include "analysis/verdict.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {

Words searched_names(const Parameters& parameters);

/// One column for each sample, chain after chain, in the parameters' own units.
Matrix samples_of(const Parameters& parameters, std::span<const Chain> chains);

/// Of the searched parameters, in their own units.
struct Moments {
  /// Empty without chains.
  Vector mean;
  Matrix covariance;
};
/// From the chains if there are any, and otherwise from the curvature at the best lens.
Moments moments_of(const Parameters& parameters, const LensFit& fit);

/// Above this, the chains still disagree with each other.
inline constexpr double converged_r_hat = 1.1;
Check check_chains(ConstValues r_hats);

}  // namespace lenstile
