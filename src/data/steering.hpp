#pragma once

#include "data/cutout.hpp"

namespace lenstile {

using ChangesBy = std::function<Matrix(const std::vector<std::size_t>& axes)>;
/// From the pixels at one point to those at another that is near.
using Difference = std::function<Vector(ConstValues moved)>;

/// The derivative of a cutout's pixels by each axis, as a column. If it has several images, those
/// of the axes that point or scale one come from differences. No pixel is of two images, so one
/// difference serves the same parameter of them all, and the cost is in proportion to their number.
Matrix changes_with_steering(const Cutout& cutout, ConstValues point,
                             const std::vector<std::size_t>& axes, const ChangesBy& by_others,
                             const Difference& difference);

}  // namespace lenstile
