#pragma once

#include <vector>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// The first pixel of tile `tile`, of `tiles` across `pixels`: p is in tile ⌊(p + ½) tiles /
/// pixels⌋.
constexpr int tile_start(int tile, int tiles, int pixels) {
  return static_cast<int>((2LL * tile * pixels + tiles - 1) / (2LL * tiles));
}

/// One rectangle a rank, of nearly equal areas, covering `area`. Some are empty if it is tiny.
/// A cut moves to a tile edge that is close by, since a split tile is transformed twice.
std::vector<Rect> partition(Rect area, int ranks, Size image = {}, Size tiles = {});

/// Stretches the outer parts of a partition of `area` so that they cover `larger`.
std::vector<Rect> stretched(std::vector<Rect> parts, Rect area, Rect larger);

}  // namespace lenstile
