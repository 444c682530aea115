#pragma once

#include "lenstile/parallel/sparse_exchange.hpp"

/// The source pixels that rays read. A ray's cell is known by its corner, which is the place of its
/// lower left pixel in some frame.
namespace lenstile {

inline constexpr std::int32_t missed = -1;

/// Calls visit(ray, cell) with the four pixels that each ray reads.
template <class Visit>
void for_each_hit(std::span<const std::int32_t> corners, Rect frame, Visit visit) {
  // A product is several times as quick as a division.
  const double per_row = 1.0 / frame.width();
  for (std::size_t ray = 0; ray < corners.size(); ++ray) {
    if (corners[ray] != missed) {
      const int row = static_cast<int>((corners[ray] + 0.5) * per_row);
      const int x = frame.x0 + corners[ray] - row * frame.width();
      visit(ray, Rect{x, frame.y0 + row, x + 2, frame.y0 + row + 2});
    }
  }
}

struct Footprint {
  Rect hull;
  std::vector<Stretch> stretches;
};
Footprint footprint_of(std::span<const std::int32_t> corners, Rect frame);

/// The ranks that hold the pixels of one cell after another, which mostly share one.
class Owners {
 public:
  explicit Owners(std::span<const Rect> parts) : parts_(parts) {}

  const std::vector<std::size_t>& of(Rect cell) {
    if (ranks_.size() != 1 || !is_within(cell, parts_[ranks_.front()])) {
      search(cell);
    }
    return ranks_;
  }

 private:
  void search(Rect cell);

  std::span<const Rect> parts_;
  std::vector<std::size_t> ranks_;
};

}  // namespace lenstile
