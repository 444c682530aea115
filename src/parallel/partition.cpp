#include "lenstile/parallel/partition.hpp"

#include <cmath>
#include <utility>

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

/// A part that straddles two columns of tiles transforms its halo's rows for each. So where parts
/// are smaller than tiles, the columns are parted first, if the ranks divide fairly between them.
/// This gives the edge and the ranks left of it, or zeros.
std::pair<int, int> cut_on_tile_edge(Rect area, int ranks, Size image, Size tiles) {
  constexpr double most_imbalance = 0.1;
  if (tiles.nx < 2 || area.empty() ||
      static_cast<double>(area.count()) / ranks > std::pow(1.0 * image.nx / tiles.nx, 2)) {
    return {};
  }
  const double middle = (area.x0 + area.x1) / 2.0;
  const int edge =
      tile_start(static_cast<int>(std::lround(middle * tiles.nx / image.nx)), tiles.nx, image.nx);
  const double fair = 1.0 * ranks * (edge - area.x0) / area.width();
  const int left = static_cast<int>(std::lround(fair));
  const bool is_fair = left > 0 && left < ranks &&
                       std::abs(left - fair) <= most_imbalance * std::min(left, ranks - left);
  return is_fair ? std::pair{edge, left} : std::pair{0, 0};
}

/// The ranks left of a cut between columns of parts, or zero for one column. Cuts between rows are
/// preferred, since they leave the row transforms whole. They come last, so that the rows of parts
/// line up and each has fewer neighbours.
int ranks_on_left(Rect area, int ranks, bool is_tiled) {
  const double at_twice_as_wide =
      std::sqrt(0.5 * ranks * area.width() / std::max(area.height(), 1));
  int columns = std::clamp(static_cast<int>(std::ceil(at_twice_as_wide)), 1, ranks);
  // Unequal columns would leave one with more of the tiles' edges, and so more transforms.
  if (is_tiled && ranks % columns != 0 && ranks % (columns + 1) == 0 && columns + 1 < ranks) {
    ++columns;
  }
  return ranks * (columns / 2) / columns;
}

void bisect(Rect area, int ranks, Size image, Size tiles, std::vector<Rect>& parts) {
  if (ranks == 1) {
    parts.push_back(area.empty() ? Rect{} : area);
    return;
  }
  if (const auto [edge, left] = cut_on_tile_edge(area, ranks, image, tiles); left > 0) {
    bisect({area.x0, area.y0, edge, area.y1}, left, image, tiles, parts);
    bisect({edge, area.y0, area.x1, area.y1}, ranks - left, image, tiles, parts);
    return;
  }
  const int left_ranks = ranks_on_left(area, ranks, tiles.nx > 0);
  const int first_ranks = left_ranks > 0 ? left_ranks : ranks / 2;
  const double share = static_cast<double>(first_ranks) / ranks;
  Rect first = area;
  Rect second = area;
  if (left_ranks > 0) {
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
