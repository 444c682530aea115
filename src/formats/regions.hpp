#pragma once

#include "formats/region_shapes.hpp"

namespace lenstile {

struct Region {
  RegionShape shape;
  bool excludes = false;
  /// "FILE:LINE"
  std::string place;

  /// Whether it holds the centre of any of these pixels of the file.
  bool covers_any(Rect pixels) const;
};

/// A DS9 region file. Image coordinates are those of the whole file, as DS9 shows it.
std::vector<Region> parse_regions(const Words& lines, const std::string& name,
                                  const ImageFrame& frame);

/// Over the frame's grid: one inside a region and outside every excluded one.
Raster map_of(std::vector<Region> regions, const ImageFrame& frame);

}  // namespace lenstile
