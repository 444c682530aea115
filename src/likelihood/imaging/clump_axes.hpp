#pragma once

#include "lenstile/model/scene.hpp"
#include "light/clump.hpp"

namespace lenstile {

/// The axes that follow a scene's own in a point, eight for each clump of its source. The first two
/// are frozen, and hold a site in the image. The clump lies at an offset from where that site's ray
/// lands, so it stays under its brightest image while the lens changes.
class ClumpAxes {
 public:
  static constexpr std::size_t each = 2 + Clump::parameters;

  /// The scene must outlive it.
  explicit ClumpAxes(const Scene& scene);

  std::size_t first(std::size_t clump) const { return own_ + clump * each; }
  std::size_t count(ConstValues point) const { return (point.size() - own_) / each; }
  /// With one more clump, round and exponential, at a site in the grid's arcseconds.
  Vector with_clump(Vector point, Point site, double radius) const;
  /// `domain` is over the scene's own axes.
  Domain extended(Domain domain, ConstValues point) const;

  Point site(ConstValues point, std::size_t clump) const;
  /// `resolution` is the spacing of the rays, which could miss a clump that was much smaller.
  Clump clump(ConstValues point, std::size_t clump, Point landing, double resolution) const;
  /// The derivative of each of a clump's parameters by its axis.
  std::array<double, Clump::parameters> derivatives(ConstValues point, std::size_t clump,
                                                    double resolution) const;

 private:
  double value(ConstValues point, std::size_t clump, std::size_t axis) const;

  std::size_t own_;
  double least_size_;
  double usual_size_;
  std::array<FreeParameter, each> ranges_;
};

}  // namespace lenstile
