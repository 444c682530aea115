#pragma once

#include "likelihood/points/stamps.hpp"

namespace lenstile {

/// Some of an exposure's pixels, on which a few points are fitted along with other light.
class PointWindow {
 public:
  /// Which pixels count for less if they are widely missed. A point that may ignore bright ones can
  /// leave its own core for a knot beside it.
  enum class Doubt { pits, all };
  /// The exposure must outlive it.
  PointWindow(const Exposure& exposure, Interpolation interpolation, Rect area, Doubt doubt);

  /// A function of the place on the grid, on each pixel.
  Vector drawn(const std::function<double(Point)>& light) const;
  void take_off(double flux, const Patch& stamp) { add_stamp(left_, -flux, stamp); }

  struct Step {
    /// Of the other light's columns.
    Vector amplitudes;
    Vector variances;
    /// χ², in which no pixel counts for more than a few σ.
    double cost;
  };
  /// One Gauss–Newton step, which updates the points. The `other` columns have priors of these
  /// precisions about these means, if any are given. Pixels that the last step missed widely count
  /// for less. Empty if the pixels do not settle it.
  std::optional<Step> step(std::span<Sighting> points, Matrix other, ConstValues precisions = {},
                           ConstValues means = {});

 private:
  const Exposure& exposure_;
  Interpolation interpolation_;
  Doubt doubt_;
  Patch left_;
  double sky_;
  Vector weights_;
  Vector trust_;
};

}  // namespace lenstile
