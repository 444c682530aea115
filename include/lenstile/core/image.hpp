#pragma once

#include <functional>
#include <vector>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

using Vector = std::vector<double>;

struct Image {
  Size size;
  Vector values;

  Image() = default;
  explicit Image(Size shape, double fill = 0) : size(shape), values(shape.count(), fill) {}
  double& operator()(int x, int y) { return values[Rect::of(size).index(x, y)]; }
  double operator()(int x, int y) const { return values[Rect::of(size).index(x, y)]; }
  double value_or_zero(int x, int y) const {
    return Rect::of(size).contains(x, y) ? (*this)(x, y) : 0;
  }
  double sum() const;
  /// The given pixels; those beyond the image are zero.
  Image crop(Rect rect) const;
};

/// An image that is read a rectangle at a time, so that a rank need only hold its own part.
struct Raster {
  Size size;
  std::function<Image(Rect)> read;

  static Raster of(Image image);
  Image whole() const { return read(Rect::of(size)); }
};

/// One rank's part of a distributed image. Pixels that no rank holds are zero.
struct Patch {
  Size whole;
  Rect rect;
  Vector values;
};

}  // namespace lenstile
