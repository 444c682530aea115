#pragma once

#include <algorithm>
#include <cstddef>
#include <numbers>

namespace lenstile {

constexpr double radians(double degrees) { return degrees * std::numbers::pi / 180; }

struct Point {
  double x = 0;
  double y = 0;
};

struct Size {
  int nx = 0;
  int ny = 0;

  constexpr std::size_t count() const { return static_cast<std::size_t>(nx) * ny; }
  bool operator==(const Size&) const = default;
};

/// The pixels [x0, x1) × [y0, y1). Arrays over a rectangle are stored with x fastest.
struct Rect {
  int x0 = 0;
  int y0 = 0;
  int x1 = 0;
  int y1 = 0;

  static constexpr Rect of(Size size) { return {0, 0, size.nx, size.ny}; }
  constexpr bool empty() const { return x1 <= x0 || y1 <= y0; }
  constexpr int width() const { return empty() ? 0 : x1 - x0; }
  constexpr int height() const { return empty() ? 0 : y1 - y0; }
  constexpr Size size() const { return {width(), height()}; }
  constexpr std::size_t count() const { return size().count(); }
  constexpr bool contains(int x, int y) const { return x >= x0 && x < x1 && y >= y0 && y < y1; }
  constexpr std::size_t index(int x, int y) const {
    return static_cast<std::size_t>(y - y0) * (x1 - x0) + (x - x0);
  }
  constexpr Rect scaled(int factor) const {
    return {x0 * factor, y0 * factor, x1 * factor, y1 * factor};
  }
  constexpr Rect grown(int dx, int dy) const {
    return empty() ? Rect{} : Rect{x0 - dx, y0 - dy, x1 + dx, y1 + dy};
  }
  constexpr Rect shifted(int dx, int dy) const { return {x0 + dx, y0 + dy, x1 + dx, y1 + dy}; }
  bool operator==(const Rect&) const = default;
};

constexpr bool is_within(Rect part, Rect whole) {
  return part.x0 >= whole.x0 && part.x1 <= whole.x1 && part.y0 >= whole.y0 && part.y1 <= whole.y1;
}

constexpr Rect intersection(Rect a, Rect b) {
  const Rect both{std::max(a.x0, b.x0), std::max(a.y0, b.y0), std::min(a.x1, b.x1),
                  std::min(a.y1, b.y1)};
  return both.empty() ? Rect{} : both;
}

constexpr Rect hull(Rect a, Rect b) {
  if (a.empty() || b.empty()) {
    return a.empty() ? b : a;
  }
  return {std::min(a.x0, b.x0), std::min(a.y0, b.y0), std::max(a.x1, b.x1), std::max(a.y1, b.y1)};
}

/// Calls visit(x, y) for each pixel, in storage order.
template <class Visit>
void for_each_pixel(Rect rect, Visit visit) {
  for (int y = rect.y0; y < rect.y1; ++y) {
    for (int x = rect.x0; x < rect.x1; ++x) {
      visit(x, y);
    }
  }
}

/// Square pixels on the sky, in arcseconds.
struct Grid {
  Size size;
  double pixel_scale = 1;
  Point centre;

  constexpr double x_of(double column) const {
    return centre.x + (column - (size.nx - 1) / 2.0) * pixel_scale;
  }
  constexpr double y_of(double row) const {
    return centre.y + (row - (size.ny - 1) / 2.0) * pixel_scale;
  }
  constexpr double column_of(double x) const {
    return (x - centre.x) / pixel_scale + (size.nx - 1) / 2.0;
  }
  constexpr double row_of(double y) const {
    return (y - centre.y) / pixel_scale + (size.ny - 1) / 2.0;
  }
};

/// What lies beyond an image's edge. `reflexive` repeats the edge pixel.
enum class Boundary { reflexive, zero, periodic };

}  // namespace lenstile
