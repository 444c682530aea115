#pragma once

#include "core/interpolation.hpp"
#include "stars/star.hpp"

namespace lenstile {

/// A PSF on an oversampled grid, each of whose samples is a polynomial in position. A star shows
/// its mean over a pixel. Without that built in, the PSF could trade with where stars lie in their
/// pixels.
struct StarField {
  /// In pixels, and odd.
  int side = 0;
  int oversample = 1;
  int order = 0;
  /// The box round the stars. Beyond it the PSF stays as it is at the edge.
  Point middle = {};
  Point reach = {1, 1};
  /// A column of samples for each product of Legendre polynomials, lowest degrees first.
  Matrix terms = {};

  static int terms_of(int order) { return (order + 1) * (order + 2) / 2; }
  /// They reach half a pixel beyond the side, for a star that lies off its pixel's centre.
  Size samples() const {
    const int count = 2 * (oversample * (side / 2) + oversample / 2) + 1;
    return {count, count};
  }
  Vector polynomials_at(Point place) const;
  /// The taps that average the samples over a pixel along one axis.
  Vector pixel_taps() const;
  /// Before that average, and after it.
  Image sharp_at(Point place) const;
  Image at(Point place) const;
  /// In pixels, under a Gaussian window of this σ that follows it.
  Point centroid_at(Point place, double width) const;

  Vector numbers() const;
  static StarField of(const Vector& numbers);
};

/// From a field's sharp samples to the pixels of the stamp of a star of unit flux.
class StarImager {
 public:
  StarImager(const StarField& field, Rect stamp, Point place);

  Vector apply(ConstValues samples) const;
  void apply_adjoint(ConstValues pixels, Values samples) const;

 private:
  /// The samples that one row or column of pixels reads. There are none beyond the field's side.
  struct Line {
    int first = 0;
    int count = 0;
    std::array<double, 10> weights{};
  };

  std::size_t width_;
  std::vector<Line> across_;
  std::vector<Line> up_;
};

}  // namespace lenstile
