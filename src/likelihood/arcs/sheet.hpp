#pragma once

#include "blur/sparse_blur.hpp"
#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// The images of one band, laid side by side and far apart, so that one pair of numbers names a
/// pixel of any.
class Sheet {
 public:
  Sheet(const Scene& scene, std::size_t band);

  const std::vector<Exposure>& exposures() const { return exposures_; }
  /// The sheet's column at which an image starts.
  static int origin(std::size_t image) { return static_cast<int>(image) * stride; }
  /// The image that a column lies on or beside.
  static std::size_t image_at(double column) {
    return static_cast<std::size_t>((column + stride / 2.0) / stride);
  }
  const Exposure& exposure_at(double column) const { return exposures_[image_at(column)]; }
  /// The finest, in arcseconds.
  double pixel_scale() const;

  void add_ray(Bundle& rays, double column, double row) const;
  /// The pixel at a place in the frame, on each image that holds it.
  std::vector<PixelIndex> pixels_at(Point place) const;

 private:
  /// Four times the widest image.
  static constexpr int stride = 1 << 16;

  std::vector<Exposure> exposures_;
};

}  // namespace lenstile
