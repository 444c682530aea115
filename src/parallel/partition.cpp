#include "lenstile/parallel/partition.hpp"

#include <cmath>

namespace lenstile {
namespace {

int cut_between(int low, int high, double share, int pixels, int tiles) {
  const double ideal = low + share * (high - low);
  if (tiles > 0) {
    const int edge =
        tile_start(static_cast<int>(std::lround(ideal * tiles / pixels)), tiles, pixels);
    if (std::abs(edge - ideal) <= 0.015 * (high - low)) {
      return edge;
    }
  }
  return static_cast<int>(std::lround(ideal));
}

void bisect(Rect area, int ranks, Size image, Size tiles, std::vector<Rect>& parts) {
  if (ranks == 1) {
    parts.push_back(area.empty() ? Rect{} : area);
    return;
  }
  const int first_ranks = ranks / 2;
  const double share = static_cast<double>(first_ranks) / ranks;
  Rect first = area;
  Rect second = area;
  // Cuts between rows are preferred: they leave the row transforms whole.
  if (area.width() > 2 * area.height()) {
    first.x1 = second.x0 = cut_between(area.x0, area.x1, share, image.nx, tiles.nx);
  } else {
    first.y1 = second.y0 = cut_between(area.y0, area.y1, share, image.ny, tiles.ny);
  }
  bisect(first, first_ranks, image, tiles, parts);
  bisect(second, ranks - first_ranks, image, tiles, parts);
}

}  // namespace

std::vector<Rect> partition(Rect area, int ranks, Size image, Size tiles) {
  std::vector<Rect> parts;
  bisect(area, ranks, image, tiles, parts);
  return parts;
}

std::vector<Rect> stretched(std::vector<Rect> parts, Rect area, Rect larger) {
  for (Rect& part : parts) {
    if (part.empty()) {
      continue;
    }
    part = {part.x0 == area.x0 ? larger.x0 : part.x0, part.y0 == area.y0 ? larger.y0 : part.y0,
            part.x1 == area.x1 ? larger.x1 : part.x1, part.y1 == area.y1 ? larger.y1 : part.y1};
  }
  return parts;
}

}  // namespace lenstile
