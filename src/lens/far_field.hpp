#pragma once

#include "lens/derivatives.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {

/// The deflection of masses that are far from some rays is smooth across them. So it is summed on a
/// few Chebyshev nodes over their bounding box, and interpolated to about 10⁻⁶ of itself.
class FarField {
 public:
  /// Fewer rays than this do not repay it.
  static constexpr std::size_t fewest_rays = 1024;

  /// The rays must outlive it.
  FarField(ConstValues x, ConstValues y);

  /// For a mass whose contours have this axis ratio.
  bool is_far(Point centre, double axis_ratio) const;
  ConstValues x() const { return node_x_; }
  ConstValues y() const { return node_y_; }
  /// At the nodes, for the far masses to add to. It has no derivatives by parameters.
  const Derivatives& sums() const { return sums_.derivatives; }
  /// Takes in a mass of any kind, if the last terms of its series are under 10⁻⁶.
  bool takes(
      const std::function<void(ConstValues x, ConstValues y, const Derivatives&)>& add_mass) const;
  void add_to(const Derivatives& at_rays) const;

 private:
  ConstValues x_;
  ConstValues y_;
  Point middle_;
  double half_width_;
  Vector node_x_;
  Vector node_y_;
  ScratchDerivatives sums_;
};

}  // namespace lenstile
