#pragma once

#include "io/image_sections.hpp"
#include "lenstile/model/scene.hpp"

/// From an image's own unit to the surface brightness that its band shares.
namespace lenstile {

/// The middle of its prior, or one.
double given_flux_scale(const ImageSection& image);

/// As in ImageOrigin. `first` is the band's first image, and `placed` has the image's map. Refuses
/// units that differ, unless a key relates them.
std::optional<Raster> response_of(const ImageSection& image, const Exposure& placed,
                                  const ImageSection& first, Remarks& remarks);

Observation in_band_units(Observation observation, const Raster& response);
/// Multiplies by a power of the response: 1 for a brightness, and −1 for a weight.
Patch in_file_units(Patch patch, const std::optional<Raster>& response, int power = 1);

}  // namespace lenstile
