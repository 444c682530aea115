#pragma once

#include <optional>

#include "lenstile/core/image.hpp"

namespace lenstile {

/// In pixels. The shape is that of an isophote a third of the way out.
struct FoundGalaxy {
  Point centre;
  double q = 1;
  double angle = 0;
};

/// The main galaxy within half of `radius` from `middle`. It is the peak
/// with the most light that is symmetric about it; an arc has little, and a star's is too narrow.
/// Pixels that are not finite are left out.
std::optional<FoundGalaxy> find_galaxy(const Raster& image, Point middle, double radius);

}  // namespace lenstile
