#include "source/spline_tree.hpp"

#include <map>
#include <utility>

#include "core/points.hpp"
#include "core/vectorised.hpp"

namespace lenstile {

SplineTree::SplineTree(double finest_spacing, std::vector<Node> nodes)
    : finest_spacing_(finest_spacing), nodes_(std::move(nodes)), levels_(levels) {
  const auto place_of = [](const Node& node) {
    return Rect{node.i, node.j, node.i + 1, node.j + 1};
  };
  for (const Node& node : nodes_) {
    Rect& lattice = levels_.at(node.level).lattice;
    lattice = hull(lattice, place_of(node).grown(2, 2));
  }
  for (int k = 0; k < levels; ++k) {
    levels_[k].per_length = 1 / spacing(k);
    levels_[k].nodes.assign(levels_[k].lattice.count(), -1);
    levels_[k].is_near.assign(levels_[k].lattice.count(), 0);
  }
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    Level& level = levels_[nodes_[k].level];
    level.nodes[level.lattice.index(nodes_[k].i, nodes_[k].j)] = static_cast<int>(k);
    for_each_pixel(place_of(nodes_[k]).grown(1, 1).shifted(-1, -1),
                   [&](int i, int j) { level.is_near[level.lattice.index(i, j)] = 1; });
  }
}

std::vector<SplineTree::Node> SplineTree::grow(std::vector<Node> roots,
                                               const std::function<bool(const Node&)>& splits) {
  constexpr std::array<double, 4> handed_down{0.25, 0.75, 0.75, 0.25};
  std::vector<Node> kept;
  for (std::vector<Node> generation = std::move(roots); !generation.empty();) {
    const int level = generation.front().level;
    std::map<std::pair<int, int>, double> children;
    for (const Node& node : generation) {
      if (level + 1 == levels || !splits(node)) {
        kept.push_back(node);
        continue;
      }
      for_each_pixel({0, 0, 4, 4}, [&](int i, int j) {
        children[{2 * node.j - 1 + j, 2 * node.i - 1 + i}] +=
            node.weight * handed_down[i] * handed_down[j];
      });
    }
    generation.clear();
    for (const auto& [place, weight] : children) {
      generation.push_back({level + 1, place.second, place.first, weight});
    }
  }
  return kept;
}

struct SplineTree::Pixel {
  std::span<const Point> at;
  std::span<const Point> offsets;
  /// Each ray's share of it, and the corners of a box round them.
  double part;
  Point low;
  Point high;
};

/// The rays of a pixel mostly meet the same few splines of a level, so they are summed on a window
/// of its lattice. False if they lie too far apart for that.
LENSTILE_KERNEL bool SplineTree::add_level(const Level& level, const Pixel& pixel,
                                           std::vector<PixelShare>& shares) const {
  using Moments [[gnu::vector_size(32)]] = double;
  constexpr int side = 12;
  const std::span<const Point> at = pixel.at;
  const Rect& lattice = level.lattice;
  const Point low{std::max(level.per_length * pixel.low.x, lattice.x0 + 1.0),
                  std::max(level.per_length * pixel.low.y, lattice.y0 + 1.0)};
  const Point high{std::min(level.per_length * pixel.high.x, lattice.x1 - 1.000001),
                   std::min(level.per_length * pixel.high.y, lattice.y1 - 1.000001)};
  if (!(low.x <= high.x && low.y <= high.y)) {
    return true;
  }
  const Rect window{Taps(low.x, lattice.x0).first, Taps(low.y, lattice.y0).first,
                    Taps(high.x, lattice.x0).first + 3, Taps(high.y, lattice.y0).first + 3};
  if (window.width() > side || window.height() > side) {
    return false;
  }
  bool is_near = false;
  for_each_pixel({window.x0, window.y0, window.x1 - 2, window.y1 - 2},
                 [&](int i, int j) { is_near |= level.is_near[lattice.index(i, j)] != 0; });
  if (!is_near) {
    return true;
  }
  Moments sums[side * side];
  bool is_met = false;
  for (std::size_t ray = 0; ray < at.size(); ++ray) {
    const Point place = level.per_length * at[ray];
    if (!(place.x >= low.x && place.x <= high.x && place.y >= low.y && place.y <= high.y)) {
      continue;
    }
    const Taps across(place.x, lattice.x0);
    const Taps up(place.y, lattice.y0);
    if (level.is_near[lattice.index(across.first, up.first)] == 0) {
      continue;
    }
    if (!std::exchange(is_met, true)) {
      std::fill_n(sums, window.count(), Moments{});
    }
    const std::array<double, 3> xs = across.values();
    const std::array<double, 3> ys = up.values();
    const Moments own = pixel.part * Moments{1, pixel.offsets[ray].x, pixel.offsets[ray].y, 0};
    Moments* corner = &sums[window.index(across.first, up.first)];
    for (int j = 0; j < 3; ++j) {
      for (int i = 0; i < 3; ++i) {
        corner[j * window.width() + i] += xs[i] * (ys[j] * own);
      }
    }
  }
  for (int j = window.y0; j < window.y1 && is_met; ++j) {
    const int* nodes = &level.nodes[lattice.index(window.x0, j)];
    const Moments* row = &sums[window.index(window.x0, j)];
    for (int i = 0; i < window.width(); ++i) {
      if (nodes[i] >= 0 && row[i][0] > 0) {
        const Moments sum = nodes_[nodes[i]].weight * row[i];
        shares.push_back({static_cast<std::uint32_t>(nodes[i]), {sum[0], sum[1], sum[2]}});
      }
    }
  }
  return true;
}

void SplineTree::add_shares(std::span<const Point> at, std::span<const Point> offsets,
                            std::vector<PixelShare>& shares) const {
  Pixel pixel{at,
              offsets,
              1 / static_cast<double>(at.size()),
              {HUGE_VAL, HUGE_VAL},
              {-HUGE_VAL, -HUGE_VAL}};
  for (const Point place : at) {
    pixel.low = {std::min(pixel.low.x, place.x), std::min(pixel.low.y, place.y)};
    pixel.high = {std::max(pixel.high.x, place.x), std::max(pixel.high.y, place.y)};
  }
  vectorised([&] {
    for (const Level& level : levels_) {
      const bool is_done = add_level(level, pixel, shares);
      for (std::size_t k = 0; k < at.size() && !is_done; ++k) {
        add_level(level, {at.subspan(k, 1), offsets.subspan(k, 1), pixel.part, at[k], at[k]},
                  shares);
      }
    }
  });
}

Vector SplineTree::values(std::span<const Point> at, ConstValues coefficients) const {
  Vector sums(at.size());
  for (std::size_t k = 0; k < at.size(); ++k) {
    for_each_spline(at[k], [&](int node, double value) { sums[k] += coefficients[node] * value; });
  }
  return sums;
}

std::vector<Point> SplineTree::gradients(std::span<const Point> at,
                                         ConstValues coefficients) const {
  std::vector<Point> sums(at.size());
  for (std::size_t k = 0; k < at.size(); ++k) {
    sums[k] = gradient(at[k], [&](int node) { return coefficients[node]; });
  }
  return sums;
}

}  // namespace lenstile
