#pragma once

#include "io/evaluations.hpp"
#include "io/output_directory.hpp"
#include "io/summary.hpp"

/// A search's results, in the parameters' own units.
namespace lenstile {

/// Adds the errors, the covariance and, if there are chains, their diagnostics. Returns the
/// covariance of all the free parameters, which comes from the chains if there are any.
Matrix summarise_fit(const Parameters& parameters, const LensFit& fit, Summary& summary,
                     Warnings& warnings);

/// Whether the chains agree after their burn-in, and have so many effective samples of each
/// parameter. Collective.
bool has_converged(TaskPool& pool, const Parameters& parameters, const std::vector<Chain>& chains,
                   const SamplerOptions& options, double samples);

/// chain.h5, the same as chain.txt, and chains_N.txt for GetDist.
void write_chains(OutputDirectory& directory, const Parameters& parameters,
                  const std::vector<Chain>& chains);

/// The config with the best values and grids in place of priors, ready for `invert` or `trace`.
Config best_config(Config config, const Job& job, const LensFit& fit);

}  // namespace lenstile
