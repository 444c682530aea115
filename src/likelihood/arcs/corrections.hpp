#pragma once

#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// Local changes to the lens at a source's images, called sites. The first is left as it is. Near
/// site k a ray from θ lands at
///
///     β(θ) + [β(θ₀) − β(θₖ)] + sₖ + Mₖ (θ − θₖ),
///
/// so that the sites land together for any lens, and the free shift s and matrix M start at zero.
/// Between the sites these blend by the inverse fourth power of distance.
class LocalCorrections {
 public:
  LocalCorrections() = default;
  /// `sites` has x and y of each. Its unknowns are the axes of the cube from `first_axis`.
  LocalCorrections(Corrections kind, ConstValues sites, std::size_t first_axis);

  const std::vector<Point>& sites() const { return sites_; }
  /// With their priors.
  std::vector<Axis> axes() const;
  bool has_axis(std::size_t axis) const { return axis - first_axis_ < size(); }

  /// `traced` is of `rays`, which end with one from each site.
  void apply(ConstValues point, const Bundle& rays, Traced& traced) const;
  /// The derivative of a ray's landing by one of these axes.
  Point motion(Point start, std::size_t axis) const;

 private:
  std::size_t size() const { return sites_.empty() ? 0 : (sites_.size() - 1) * per_site_; }
  double closeness(Point start, std::size_t site) const;
  double share(Point start, std::size_t site) const;

  std::vector<Point> sites_;
  std::size_t per_site_ = 0;
  std::size_t first_axis_ = 0;
};

}  // namespace lenstile
