#pragma once

#include <array>

#include "lenstile/core/image.hpp"

namespace lenstile {

using Segment = std::array<Point, 2>;

/// Where the inverse of a map of magnification passes through zero, in the grid's arcseconds.
std::vector<Segment> critical_curves(const Image& magnification, const Grid& grid);

}  // namespace lenstile
