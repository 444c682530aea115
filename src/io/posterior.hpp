#pragma once

#include "analysis/lens_errors.hpp"
#include "io/evaluations.hpp"
#include "io/summary.hpp"

/// A search's results, in the parameters' own units.
namespace lenstile {

/// Adds the errors and the covariance. Returns the covariance of all the free parameters, which
/// comes from the chains if there are any.
Matrix summarise_fit(const Parameters& parameters, const LensFit& fit, Summary& summary);

void summarise_convergence(const Parameters& parameters, std::span<const Convergence> found,
                           Summary& summary, Warnings& warnings);

/// Takes from the earlier summary of the same fit all that its chains gave. Returns their R-hats.
Vector carry_samples(const nlohmann::ordered_json& earlier, Summary& summary);

/// The config with the best values and grids in place of priors, ready for `invert` or `trace`.
Config best_config(Config config, const Job& job, const LensFit& fit);

}  // namespace lenstile
