#include "lenstile/core/image.hpp"

#include <memory>
#include <numeric>

namespace lenstile {

double Image::sum() const { return std::accumulate(values.begin(), values.end(), 0.0); }

Image Image::crop(Rect rect) const {
  Image part(rect.size());
  for_each_pixel(intersection(rect, Rect::of(size)),
                 [&](int x, int y) { part.values[rect.index(x, y)] = (*this)(x, y); });
  return part;
}

Raster Raster::of(Image image) {
  const auto shared = std::make_shared<const Image>(std::move(image));
  return {shared->size, [shared](Rect rect) { return shared->crop(rect); }};
}

}  // namespace lenstile
