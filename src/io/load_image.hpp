#pragma once

#include "formats/remarks.hpp"
#include "io/config_values.hpp"

/// The grid of the [image] section, and the maps that lie on it.
namespace lenstile {

/// From image.file or, if `size_will_do` and it is given, from image.size.
ImageFrame load_frame(const Config& config, bool size_will_do, Remarks& remarks);

/// A FITS map the size of the file or of the cut-out, over the frame's grid.
Raster load_map(const Config& config, const std::string& key, const ImageFrame& frame);
/// The same, or DS9 regions.
Raster load_mask(const Config& config, const std::string& key, const ImageFrame& frame,
                 Remarks& remarks);
/// As in Scene.
std::optional<Vector> load_neighbours(const Config& config);
/// Non-zero where image.exclude, image.flags or image.neighbours leaves a pixel out. Empty if none
/// is given.
std::optional<Raster> load_exclusions(const Config& config, const ImageFrame& frame,
                                      Remarks& remarks);

}  // namespace lenstile
