#include "source/spline_tree.hpp"

#include <map>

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
    for_each_level(at[k], [&](const Level& level, const int* corner, Taps across, Taps up) {
      for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
        if (const int node = corner[j * level.lattice.width() + i]; node >= 0) {
          const double height = coefficients[node] * nodes_[node].weight * level.per_length;
          sums[k].x += height * across.slopes()[i] * up.values()[j];
          sums[k].y += height * across.values()[i] * up.slopes()[j];
        }
      });
    });
  }
  return sums;
}

}  // namespace lenstile
