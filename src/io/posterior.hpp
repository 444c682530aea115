#pragma once

#include "io/evaluations.hpp"
#include "io/summary.hpp"

/// A search's results, in the parameters' own units.
namespace lenstile {

Words searched_names(const Parameters& parameters);

/// One column for each sample, chain after chain.
Matrix samples_of(const Parameters& parameters, std::span<const Chain> chains);

/// Adds the errors and the covariance. Returns the covariance of all the free parameters, which
/// comes from the chains if there are any.
Matrix summarise_fit(const Parameters& parameters, const LensFit& fit, Summary& summary);

/// Of each searched parameter, after the burn-in. Collective.
std::vector<Convergence> diagnose_chains(TaskPool& pool, const Parameters& parameters,
                                         const std::vector<Chain>& chains,
                                         const SamplerOptions& options);

void summarise_convergence(const Parameters& parameters, std::span<const Convergence> found,
                           Summary& summary, Warnings& warnings);

/// The config with the best values and grids in place of priors, ready for `invert` or `trace`.
Config best_config(Config config, const Job& job, const LensFit& fit);

}  // namespace lenstile
