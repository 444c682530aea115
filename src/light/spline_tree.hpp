#pragma once

#include <array>
#include <cmath>

#include "blur/fine_blur.hpp"

namespace lenstile {

/// Quadratic B-splines on nested square lattices. A spline is exactly a sum of sixteen that are
/// half as wide, so any can be split where the data resolve more. None is negative, and together
/// they sum to one, so a coefficient is a brightness, and positive ones make a positive source.
class SplineTree {
 public:
  static constexpr int levels = 7;

  /// At ((i + ½) h, (j + ½) h) for its level's spacing h.
  struct Node {
    int level = 0;
    int i = 0;
    int j = 0;
    /// The part of its spline that the splitting of its parents has handed down.
    double weight = 1;
  };

  SplineTree() = default;
  SplineTree(double finest_spacing, std::vector<Node> nodes);
  /// From nodes of level 0.
  static std::vector<Node> grow(std::vector<Node> roots,
                                const std::function<bool(const Node&)>& splits);

  const std::vector<Node>& nodes() const { return nodes_; }
  double spacing(int level) const { return finest_spacing_ * (1 << (levels - 1 - level)); }
  Point position(const Node& node) const {
    return {(node.i + 0.5) * spacing(node.level), (node.j + 0.5) * spacing(node.level)};
  }

  /// The three splines along an axis that reach `t` spacings from the origin, from `first` on.
  struct Taps {
    explicit Taps(double t) : first(static_cast<int>(std::floor(t)) - 1), within(t - first - 1) {}
    /// Quicker, for a `t` that is above `least`.
    Taps(double t, int least)
        : first(static_cast<int>(t - least) + least - 1), within(t - first - 1) {}
    std::array<double, 3> values() const {
      return {(1 - within) * (1 - within) / 2, 0.5 + within * (1 - within), within * within / 2};
    }
    std::array<double, 3> derivatives() const { return {within - 1, 1 - 2 * within, within}; }

    int first;
    double within;
  };

  /// Calls visit(node, value) for each spline that is not zero at a point.
  template <class Visit>
  void for_each_spline(Point at, Visit visit) const {
    for_each_level(at, [&](const Level& level, const int* corner, Taps across, Taps up) {
      const std::array<double, 3> xs = across.values();
      const std::array<double, 3> ys = up.values();
      for (int j = 0; j < 3; ++j) {
        for (int i = 0; i < 3; ++i) {
          if (const int node = corner[j * level.lattice.width() + i]; node >= 0) {
            visit(node, nodes_[node].weight * xs[i] * ys[j]);
          }
        }
      }
    });
  }
  /// Of the sum of the splines, each times coefficient(node).
  template <class Coefficient>
  Point gradient(Point at, Coefficient coefficient) const {
    Point sum;
    for_each_level(at, [&](const Level& level, const int* corner, Taps across, Taps up) {
      for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
        if (const int node = corner[j * level.lattice.width() + i]; node >= 0) {
          const double height = coefficient(node) * nodes_[node].weight * level.per_length;
          sum.x += height * across.derivatives()[i] * up.values()[j];
          sum.y += height * across.values()[i] * up.derivatives()[j];
        }
      });
    });
    return sum;
  }
  /// Appends what each spline puts in a pixel whose rays land `at`, from these offsets within it.
  void add_shares(std::span<const Point> at, std::span<const Point> offsets,
                  std::vector<PixelShare>& shares) const;
  Vector values(std::span<const Point> at, ConstValues coefficients) const;
  std::vector<Point> gradients(std::span<const Point> at, ConstValues coefficients) const;

 private:
  struct Level {
    double per_length = 0;
    /// With a margin round its nodes. Each place has its node and weight, or −1 and zero.
    Rect lattice;
    std::vector<int> nodes;
    Vector weights;
    /// Whether any of the 3×3 places from this one on has a node.
    std::vector<char> is_near;
  };

  struct Pixel;
  static bool add_level(const Level& level, const Pixel& pixel, std::vector<PixelShare>& shares);
  static void add_block(const Level& level, int x, int y, const Pixel& pixel,
                        std::vector<PixelShare>& shares);

  template <class Visit>
  void for_each_level(Point at, Visit visit) const {
    for (const Level& level : levels_) {
      const double x = at.x * level.per_length;
      const double y = at.y * level.per_length;
      const Rect& lattice = level.lattice;
      if (x > lattice.x0 + 1 && x < lattice.x1 - 1 && y > lattice.y0 + 1 && y < lattice.y1 - 1) {
        const Taps across(x, lattice.x0);
        const Taps up(y, lattice.y0);
        if (const std::size_t k = lattice.index(across.first, up.first); level.is_near[k] != 0) {
          visit(level, &level.nodes[k], across, up);
        }
      }
    }
  }

  double finest_spacing_ = 1;
  std::vector<Node> nodes_;
  std::vector<Level> levels_;
};

}  // namespace lenstile
