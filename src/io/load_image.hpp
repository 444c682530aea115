#pragma once

#include "io/config_values.hpp"
#include "lenstile/model/simulate.hpp"

/// The [image] section.
namespace lenstile {

/// From image.file or, if `size_will_do` and it is given, from image.size.
ImageFrame load_frame(const Config& config, bool size_will_do, Warnings& warnings);

/// A FITS map the size of the file or of the cut-out, or DS9 regions, over the frame's grid.
Raster load_mask(const Config& config, const std::string& key, const ImageFrame& frame);

struct Survey {
  Observation observation;
  /// Pixels within the mask that were dropped for a blank value or no weight.
  double blank = 0;
  double peak_signal_to_noise = 0;
};
/// Reads the data once, shared among the ranks, to check and count them. Collective.
Survey load_observation(const Communicator& comm, const Config& config, const ImageFrame& frame);

NoiseModel load_noise_model(const Config& config, const ImageFrame& frame);

}  // namespace lenstile
