#pragma once

#include "data/cutout.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {

/// What the point images add to the variance of a cutout's pixels, since no two have quite the same
/// PSF: that of any error map, and a share of the PSF in each of its zones.
class PointNoise {
 public:
  PointNoise() = default;
  explicit PointNoise(std::size_t pixels)
      : by_zone_(pixels, PsfLevels::zones), of_map_(pixels), most_(pixels) {}

  /// `place` is in the part's pixels, and `stamp` is of unit flux on the whole cutout.
  void add(const Cutout::Part& part, const PsfLevels& levels, Point place, double flux,
           ConstValues stamp);

  Vector variances(ConstValues shares) const;
  /// For a residual that has these other variances, which are infinite on unused pixels. Arcs that
  /// the model still misses cover few of a zone's pixels, and so hardly count. No share is over
  /// one.
  Vector likeliest_shares(ConstValues residual, ConstValues others, Vector shares) const;
  /// What to add to each variance, so that a spike or a damaged core pulls on nothing.
  Vector of_outliers(ConstValues residual, ConstValues others, ConstValues shares) const;

 private:
  Matrix by_zone_;
  Vector of_map_;
  /// The most light that the points could put on each pixel.
  Vector most_;
};

}  // namespace lenstile
