#pragma once

#include "lenstile/core/dense.hpp"

namespace lenstile {

/// At points of the source plane.
using Brightness = std::function<Vector(std::span<const Point>)>;

/// A source's light in rings that widen outwards, so that a cusp and far wings both count in full.
class Photometry {
 public:
  /// The rings run from `finest` to `reach`, about the centroid that is found from `start`.
  Photometry(const Brightness& brightness, Point start, double finest, double reach);

  Point centroid() const { return centroid_; }
  /// Brightness times area.
  double flux() const { return enclosed_.back(); }
  double radius_holding(double share) const;

 private:
  Point centroid_;
  Vector radii_;
  Vector enclosed_;
};

}  // namespace lenstile
