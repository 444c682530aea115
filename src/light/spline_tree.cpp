#include "light/spline_tree.hpp"

#include <cstring>
#include <utility>

#include "core/points.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

/// Splines are summed in square blocks of this side, whose sums fit in the registers.
constexpr int block = 4;
using Line [[gnu::vector_size(block * sizeof(double))]] = double;

/// Twice a spline, at `t` spacings from its middle. Zero if that is not finite.
[[gnu::always_inline]] inline double doubled_spline(double t) {
  const double outer = std::max(0.0, 1.5 - std::abs(t));
  const double inner = std::max(0.0, 0.5 - std::abs(t));
  return outer * outer - 3 * inner * inner;
}

}  // namespace

SplineTree::SplineTree(double finest_spacing, std::vector<Node> nodes)
    : finest_spacing_(finest_spacing), nodes_(std::move(nodes)), levels_(levels) {
  const auto place_of = [](const Node& node) {
    return Rect{node.i, node.j, node.i + 1, node.j + 1};
  };
  for (const Node& node : nodes_) {
    Rect& lattice = levels_.at(node.level).lattice;
    lattice = hull(lattice, {node.i - 2, node.j - 2, node.i + 2 + block, node.j + 2 + block});
  }
  for (int k = 0; k < levels; ++k) {
    levels_[k].per_length = 1 / spacing(k);
    levels_[k].nodes.assign(levels_[k].lattice.count(), -1);
    levels_[k].weights.assign(levels_[k].lattice.count(), 0);
    levels_[k].is_near.assign(levels_[k].lattice.count(), 0);
  }
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    Level& level = levels_[nodes_[k].level];
    level.nodes[level.lattice.index(nodes_[k].i, nodes_[k].j)] = static_cast<int>(k);
    level.weights[level.lattice.index(nodes_[k].i, nodes_[k].j)] = nodes_[k].weight;
    for_each_pixel(place_of(nodes_[k]).grown(1, 1).shifted(-1, -1),
                   [&](int i, int j) { level.is_near[level.lattice.index(i, j)] = 1; });
  }
}

std::vector<SplineTree::Node> SplineTree::grow(std::vector<Node> roots,
                                               const std::function<bool(const Node&)>& splits) {
  constexpr std::array<double, 4> handed_down{0.25, 0.75, 0.75, 0.25};
  const auto children_of = [](const Node& node) {
    return Rect{0, 0, 4, 4}.shifted(2 * node.i - 1, 2 * node.j - 1);
  };
  std::vector<Node> kept;
  for (std::vector<Node> generation = std::move(roots); !generation.empty();) {
    const int level = generation.front().level;
    Rect places;
    for (const Node& node : generation) {
      places = hull(places, children_of(node));
    }
    Vector weights(level + 1 < levels ? places.count() : 0);
    for (const Node& node : generation) {
      if (level + 1 == levels || !splits(node)) {
        kept.push_back(node);
        continue;
      }
      const Rect own = children_of(node);
      for_each_pixel(own, [&](int i, int j) {
        weights[places.index(i, j)] +=
            node.weight * handed_down[i - own.x0] * handed_down[j - own.y0];
      });
    }
    generation.clear();
    for_each_pixel(weights.empty() ? Rect() : places, [&](int i, int j) {
      if (const double weight = weights[places.index(i, j)]; weight > 0) {
        generation.push_back({level + 1, i, j, weight});
      }
    });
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

/// Of the block from place (x, y) on. Rays have no branches here, since none could be foreseen.
[[gnu::always_inline]] inline void SplineTree::add_block(const Level& level, int x, int y,
                                                         const Pixel& pixel,
                                                         std::vector<PixelShare>& shares) {
  constexpr std::size_t at_once = 16;
  const double middles[2 * block] = {x + 0.5, x + 1.5, x + 2.5, x + 3.5,
                                     y + 0.5, y + 1.5, y + 2.5, y + 3.5};
  // Unrolled loops let these stay in registers.
  Line sums[block][3];
#pragma GCC unroll 4
  for (auto& row : sums) {
    row[0] = row[1] = row[2] = Line{};
  }
  for (std::size_t first = 0; first < pixel.at.size(); first += at_once) {
    const std::size_t count = std::min(at_once, pixel.at.size() - first);
    // Of the block's columns, and then of its rows.
    double heights[at_once][2 * block];
    for (std::size_t ray = 0; ray < count; ++ray) {
      const Point at = level.per_length * pixel.at[first + ray];
#pragma omp simd simdlen(8)
      for (int k = 0; k < 2 * block; ++k) {
        heights[ray][k] = doubled_spline((k < block ? at.x : at.y) - middles[k]);
      }
    }
    for (std::size_t ray = 0; ray < count; ++ray) {
      Line across;
      std::memcpy(&across, heights[ray], sizeof across);
      const Point offset = pixel.offsets[first + ray];
#pragma GCC unroll 4
      for (int j = 0; j < block; ++j) {
        sums[j][0] += heights[ray][block + j] * across;
        sums[j][1] += heights[ray][block + j] * (offset.x * across);
        sums[j][2] += heights[ray][block + j] * (offset.y * across);
      }
    }
  }
  std::array<PixelShare, std::size_t{block} * block> found;
  std::size_t count = 0;
#pragma GCC unroll 4
  for (int j = 0; j < block; ++j) {
    const std::size_t first = level.lattice.index(x, y + j);
    Line weights;
    std::memcpy(&weights, &level.weights[first], sizeof weights);
    weights *= pixel.part / 4;
    const Line row[3] = {weights * sums[j][0], weights * sums[j][1], weights * sums[j][2]};
    for (int i = 0; i < block; ++i) {
      found[count] = {static_cast<std::uint32_t>(level.nodes[first + i]),
                      {row[0][i], row[1][i], row[2][i]}};
      count += row[0][i] > 0 ? 1 : 0;
    }
  }
  std::copy_n(found.begin(), count, std::back_inserter(shares));
}

/// The rays of a pixel mostly meet the same few splines of a level, so they are summed on a window
/// of its lattice. False if they lie too far apart for that.
LENSTILE_KERNEL bool SplineTree::add_level(const Level& level, const Pixel& pixel,
                                           std::vector<PixelShare>& shares) {
  constexpr int side = 3 * block;
  const Rect& lattice = level.lattice;
  const Point low{std::max(level.per_length * pixel.low.x, lattice.x0 + 1.0),
                  std::max(level.per_length * pixel.low.y, lattice.y0 + 1.0)};
  const Point high{std::min(level.per_length * pixel.high.x, lattice.x1 - block - 1e-6),
                   std::min(level.per_length * pixel.high.y, lattice.y1 - block - 1e-6)};
  if (!(low.x <= high.x && low.y <= high.y)) {
    return true;
  }
  const Rect window{Taps(low.x, lattice.x0).first, Taps(low.y, lattice.y0).first,
                    Taps(high.x, lattice.x0).first + 3, Taps(high.y, lattice.y0).first + 3};
  if (window.width() > side || window.height() > side) {
    return false;
  }
  for (int y = window.y0; y < window.y1; y += block) {
    for (int x = window.x0; x < window.x1; x += block) {
      const char* below = &level.is_near[lattice.index(x, y)];
      const char* above = below + lattice.width();
      if ((below[0] | below[1] | above[0] | above[1]) != 0) {
        add_block(level, x, y, pixel, shares);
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
