#pragma once

#include "blur/sparse_blur.hpp"
#include "lenstile/model/scene.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Pixels of one image that lie together, in storage order.
struct Tile {
  std::size_t image;
  std::vector<PixelIndex> pixels;
};

/// Row after row, and each only once.
void put_in_storage_order(std::vector<PixelIndex>& pixels);
Rect hull_of(std::span<const PixelIndex> pixels);

/// This rank's share of those `chosen` pixels of each image that have a weight. The ranks get
/// shares of equal cost, each in as few places as may be. It sends no message.
std::vector<Tile> own_tiles(std::span<const Exposure> exposures,
                            const std::vector<std::vector<PixelIndex>>& chosen,
                            const Communicator& comm);

}  // namespace lenstile
