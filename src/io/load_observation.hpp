#pragma once

#include "io/load_image.hpp"
#include "lenstile/model/simulate.hpp"

/// The pixels of the [image] section, and their noise.
namespace lenstile {

struct Survey {
  Observation observation;
  /// Pixels within the mask that were dropped for a blank value or no weight.
  double blank = 0;
  double peak_signal_to_noise = 0;
  /// As in Exposure.
  std::function<Observation(double)> within = {};
};
/// Reads the data once, shared among the ranks, to check and count them. Collective.
Survey load_observation(const Communicator& comm, const Config& config, const ImageFrame& frame,
                        Remarks& remarks);

NoiseModel load_noise_model(const Config& config, const ImageFrame& frame);

}  // namespace lenstile
