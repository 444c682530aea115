#pragma once

#include "lenstile/model/invert.hpp"

namespace lenstile {

struct NoiseModel {
  Raster sigma;
  /// If positive, the light's own shot noise is added, in its Gaussian limit.
  double exposure_time = 0;
  std::uint64_t seed = 1;
};

struct Simulation {
  Patch image;
  Patch noiseless;
  std::vector<SourceImage> sources;
  Engine engine = Engine::fft;
  double psf_error = 0;
};

/// source → lens → blur → noise. Every source needs its truth and a complete grid. Collective.
Simulation simulate(const Communicator& comm, const Scene& scene, const NoiseModel& noise);

}  // namespace lenstile
