#pragma once

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// A view of pixels by their coordinates in the image.
template <class T>
struct Plane {
  T* data;
  Rect rect;

  T* at(int x, int y) const { return data + rect.index(x, y); }
  T* start_of(Rect part) const { return part.empty() ? data : at(part.x0, part.y0); }
  int stride() const { return rect.width(); }
};

}  // namespace lenstile
