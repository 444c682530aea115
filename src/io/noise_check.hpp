#pragma once

#include "io/load_image.hpp"
#include "lenstile/model/observation.hpp"

namespace lenstile {

/// Refuses the map of `key` if its header or the image's scatter shows that it is not the noise
/// that the key takes it for. `pixels` are those of `rect`, weighted by that map.
void check_noise_map(const Config& config, const std::string& key, const ImageFrame& frame,
                     Rect rect, const Pixels& pixels);

}  // namespace lenstile
