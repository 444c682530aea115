#include "data/tiles.hpp"

#include <map>

namespace lenstile {
namespace {

/// Interleaves the bits of a cell's column and row, so that a run of cells is a compact patch.
std::uint64_t morton_key(PixelIndex pixel) {
  const auto column = static_cast<std::uint64_t>(pixel.x / SparseBlur::side);
  const auto row = static_cast<std::uint64_t>(pixel.y / SparseBlur::side);
  std::uint64_t key = 0;
  for (unsigned bit = 0; bit < 16; ++bit) {
    key |= ((column >> bit & 1U) | (row >> bit & 1U) << 1U) << 2 * bit;
  }
  return key;
}

/// A tile for each of the blur's cells that has a used pixel.
std::vector<Tile> used_cells(std::span<const Exposure> exposures,
                             const std::vector<std::vector<PixelIndex>>& chosen) {
  std::vector<Tile> cells;
  for (std::size_t image = 0; image < exposures.size(); ++image) {
    const Observation& observation = exposures[image].observation;
    std::map<std::uint64_t, std::vector<PixelIndex>> by_cell;
    for (const PixelIndex pixel : chosen[image]) {
      if (observation.active.contains(pixel.x, pixel.y)) {
        by_cell[morton_key(pixel)].push_back(pixel);
      }
    }
    for (auto& [key, pixels] : by_cell) {
      const Rect box = hull_of(pixels);
      const Image weights = observation.read(box).weight;
      std::erase_if(pixels,
                    [&](PixelIndex at) { return !(weights.values[box.index(at.x, at.y)] > 0); });
      if (!pixels.empty()) {
        cells.push_back({image, std::move(pixels)});
      }
    }
  }
  return cells;
}

/// Cells whose PSFs reach the same sky are joined, so that its rays are traced only once.
std::vector<Tile> joined_cells(std::span<const Exposure> exposures, std::vector<Tile> cells) {
  std::vector<Tile> tiles;
  std::vector<Rect> boxes;
  for (Tile& cell : cells) {
    const Size kernel = exposures[cell.image].psf.kernel;
    Rect box = hull_of(cell.pixels);
    for (std::size_t k = tiles.size(); k-- > 0;) {
      if (tiles[k].image == cell.image &&
          !intersection(boxes[k], box.grown(kernel.nx / 2 + 1, kernel.ny / 2 + 1)).empty()) {
        box = hull(box, boxes[k]);
        std::swap(cell.pixels, tiles[k].pixels);
        cell.pixels.insert(cell.pixels.end(), tiles[k].pixels.begin(), tiles[k].pixels.end());
        tiles.erase(tiles.begin() + static_cast<std::ptrdiff_t>(k));
        boxes.erase(boxes.begin() + static_cast<std::ptrdiff_t>(k));
      }
    }
    tiles.push_back(std::move(cell));
    boxes.push_back(box);
  }
  for (Tile& tile : tiles) {
    put_in_storage_order(tile.pixels);
  }
  return tiles;
}

}  // namespace

void put_in_storage_order(std::vector<PixelIndex>& pixels) {
  std::ranges::sort(pixels, {}, [](PixelIndex at) { return std::pair{at.y, at.x}; });
  pixels.erase(std::unique(pixels.begin(), pixels.end()), pixels.end());
}

Rect hull_of(std::span<const PixelIndex> pixels) {
  Rect box;
  for (const auto [x, y] : pixels) {
    box = hull(box, {x, y, x + 1, y + 1});
  }
  return box;
}

std::vector<Tile> own_tiles(std::span<const Exposure> exposures,
                            const std::vector<std::vector<PixelIndex>>& chosen,
                            const Communicator& comm) {
  std::vector<Tile> cells = used_cells(exposures, chosen);
  Vector costs{0};
  for (const Tile& cell : cells) {
    const Rect box = hull_of(cell.pixels);
    costs.push_back(costs.back() + (box.width() + box.x0 % SparseBlur::side) * box.height());
  }
  std::vector<Tile> own;
  for (std::size_t k = 0; k < cells.size(); ++k) {
    if (static_cast<int>((costs[k] + costs[k + 1]) / 2 / costs.back() * comm.size()) ==
        comm.rank()) {
      own.push_back(std::move(cells[k]));
    }
  }
  return joined_cells(exposures, std::move(own));
}

}  // namespace lenstile
