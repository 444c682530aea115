#pragma once

#include <cmath>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// A 2×2 matrix.
struct Linear {
  double xx = 1;
  double xy = 0;
  double yx = 0;
  double yy = 1;

  constexpr Point operator()(Point p) const { return {xx * p.x + xy * p.y, yx * p.x + yy * p.y}; }
  constexpr Linear operator*(const Linear& b) const {
    return {xx * b.xx + xy * b.yx, xx * b.xy + xy * b.yy, yx * b.xx + yy * b.yx,
            yx * b.xy + yy * b.yy};
  }
  constexpr double determinant() const { return xx * yy - xy * yx; }
  constexpr Linear transposed() const { return {xx, yx, xy, yy}; }
  constexpr Linear inverse() const {
    const double d = determinant();
    return {yy / d, -xy / d, -yx / d, xx / d};
  }
  /// Where a direction of `angle` degrees from +x points afterwards.
  double turn(double angle) const {
    const Point to = (*this)({std::cos(radians(angle)), std::sin(radians(angle))});
    return std::atan2(to.y, to.x) / radians(1);
  }
  bool operator==(const Linear&) const = default;
};

/// One frame's coordinates in another: linear · p + shift.
struct Affine {
  Linear linear = {};
  Point shift = {};

  constexpr Point operator()(Point p) const {
    const Point turned = linear(p);
    return {turned.x + shift.x, turned.y + shift.y};
  }
  constexpr Affine operator*(const Affine& b) const {
    return {linear * b.linear, (*this)(b.shift)};
  }
  constexpr Affine inverse() const {
    const Linear back = linear.inverse();
    return {back, back({-shift.x, -shift.y})};
  }
  bool is_identity() const { return linear == Linear() && shift.x == 0 && shift.y == 0; }
};

}  // namespace lenstile
