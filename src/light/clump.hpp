#pragma once

#include <array>

#include "lenstile/core/affine.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {

/// An elliptical Sérsic profile whose brightness is one at its centre.
struct Clump {
  /// x, y, the log of `radius`, the two components of `ellipticity`, and `index`.
  static constexpr std::size_t parameters = 6;

  Point centre;
  /// It holds half of the light.
  double radius = 1;
  /// Of length (1 − q)/(1 + q), at twice the major axis's angle.
  Point ellipticity = {};
  double index = 1;
  /// The cusp is rounded over this distance, so that no one ray can hit it.
  double core = 0;

  /// Of a clump of unit central brightness.
  double flux() const;
  /// The radius of the circle that has the area of the contour through a point.
  double round_distance(Point at) const;
  /// Whether a point may lie within `margin` of the contour at its radius.
  bool holds(Point at, double margin) const;
  /// The point that lies at `offset` from the centre of the round clump of the same area.
  Point from_round(Point offset) const;
  /// Its image under a map that keeps its handedness.
  Clump mapped(const Affine& map) const;

  Vector log_brightness(std::span<const Point> at) const;
  Vector brightness(std::span<const Point> at) const;
  /// The derivatives of the log brightness: a column for each parameter.
  Matrix log_derivatives(std::span<const Point> at) const;
};

}  // namespace lenstile
