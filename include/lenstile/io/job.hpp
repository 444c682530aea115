#pragma once

#include "lenstile/io/config.hpp"
#include "lenstile/model/fit.hpp"
#include "lenstile/model/simulate.hpp"

namespace lenstile {

struct Geometry;
struct ImageFrame;

/// Decides which keys are read, and whether the lens may have priors.
enum class Purpose { simulate, trace, invert, search, psf };

/// A config with all its files opened and checked.
struct Job {
  Scene scene;
  std::shared_ptr<const ImageFrame> frame;
  /// For a simulation.
  NoiseModel noise;
  /// For an inversion or a search.
  SolverOptions solver;
  bool rescale_noise = false;
  /// Pixels within the mask that are NaN, infinite or without weight.
  double blank_pixels = 0;
  Warnings warnings;
  std::shared_ptr<const Geometry> geometry = {};
  /// What the readers took from the files, and what they assumed.
  Words notes = {};
};

/// Refuses bad input on every rank alike, before any work. Collective.
Job load_job(const Communicator& comm, const Config& config, Purpose purpose);

SolverOptions load_solver_options(const Config& config);
SearchOptions load_search_options(const Config& config);
SamplerOptions load_sampler_options(const Config& config);

}  // namespace lenstile
