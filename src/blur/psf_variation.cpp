#include "blur/psf_variation.hpp"

#include <cmath>
#include <map>

namespace lenstile {
namespace {

double l1_difference(const Image& a, const Image& b) {
  const double sum_a = a.sum();
  const double sum_b = b.sum();
  double total = 0;
  for (std::size_t i = 0; i < a.values.size(); ++i) {
    total += std::abs(a.values[i] / sum_a - b.values[i] / sum_b);
  }
  return total;
}

}  // namespace

Size tiles_to_follow(const std::function<Image(double, double)>& at, Size image) {
  constexpr int nodes = 5;
  constexpr double most_step = 0.02;
  const Rect lattice{0, 0, nodes, nodes};
  std::vector<Image> psfs;
  for_each_pixel(lattice,
                 [&](int i, int j) { psfs.push_back(at((i + 0.5) / nodes, (j + 0.5) / nodes)); });
  const auto count = [&](int dx, int dy, int pixels) {
    double steepest = 0;
    for_each_pixel({0, 0, nodes - dx, nodes - dy}, [&](int i, int j) {
      steepest = std::max(
          steepest, l1_difference(psfs[lattice.index(i, j)], psfs[lattice.index(i + dx, j + dy)]));
    });
    const double wanted = std::ceil(nodes * steepest / most_step);
    return wanted >= 1 ? static_cast<int>(std::min<double>(wanted, std::clamp(pixels / 8, 1, 32)))
                       : 1;
  };
  return {count(1, 0, image.nx), count(0, 1, image.ny)};
}

PsfVariation variation_over(const PsfField& field, Size image, const std::vector<Point>& places) {
  const auto tile_of = [](double pixel, int pixels, int tiles) {
    return static_cast<int>(std::clamp((pixel + 0.5) * tiles / pixels, 0.0, tiles - 1.0));
  };
  std::map<std::pair<int, int>, Image> psfs;
  for (const Point at : places) {
    const std::pair tile{tile_of(at.x, image.nx, field.tiles.nx),
                         tile_of(at.y, image.ny, field.tiles.ny)};
    if (!psfs.contains(tile)) {
      psfs[tile] = field.at(tile.first, tile.second);
    }
  }
  PsfVariation found;
  for (const auto& [tile, psf] : psfs) {
    for (const auto& other : psfs) {
      found.across = std::max(found.across, l1_difference(psf, other.second));
    }
    for (const auto& [dx, dy] : {std::pair{1, 0}, {0, 1}, {-1, 0}, {0, -1}}) {
      if (Rect::of(field.tiles).contains(tile.first + dx, tile.second + dy)) {
        found.step =
            std::max(found.step, l1_difference(psf, field.at(tile.first + dx, tile.second + dy)));
      }
    }
  }
  return found;
}

}  // namespace lenstile
