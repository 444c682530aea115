#pragma once

#include "lenstile/core/error.hpp"
#include "lenstile/model/scene.hpp"
#include "lenstile/model/search_options.hpp"
#include "lenstile/search/sampler.hpp"

namespace lenstile {

struct LensFit {
  /// In the unit cube.
  Optimum best;
  /// The source grids at the best lens.
  std::vector<Grid> grids;
  double lambda = 0;
  /// The errors allow for noise of this many times σ, its correlations included.
  double error_scale = 1;
  std::vector<Chain> chains;
  Warnings warnings;
  /// The steepness of the source prior's envelope.
  double envelope = 0;
};

/// Searches the scene's free parameters and, given `sampler`, samples round the best. Collective.
LensFit fit_lens(Evaluator& evaluator, const Scene& scene, const SearchOptions& options,
                 const std::optional<SamplerOptions>& sampler = {});

/// The priors' centre, with the light's shape fitted to the data with no source. Collective.
Vector fit_light(const Communicator& comm, const Scene& scene);

/// The scene's objective as a plain function of the unit cube, calibrated at `reference`. The scene
/// must outlive it. Collective, as is each call of the result.
Cost make_objective(const Communicator& comm, const Scene& scene, const SearchOptions& options,
                    const Vector& reference);

/// The binning at which a search starts.
int coarsest_binning(const Observation& observation);

}  // namespace lenstile
