#pragma once

#include "formats/wcs.hpp"

namespace lenstile {

/// A DS9 region file as a map over the frame's grid: one inside a region and outside every excluded
/// one. Image coordinates are those of the whole file, as DS9 shows it.
Raster parse_regions(const Words& lines, const std::string& name, const ImageFrame& frame);

}  // namespace lenstile
