#pragma once

#include "lens/tracer.hpp"

namespace lenstile {

/// A sparse matrix, stored by rows.
struct SparseRows {
  std::vector<std::uint32_t> starts = {0};
  std::vector<std::uint32_t> columns;
  Vector values;

  std::size_t rows() const { return starts.size() - 1; }
  /// y[at[i]] += (row i) · x
  void add_product(ConstValues x, std::span<const std::uint32_t> at, Values y) const;
  /// x += Σ y[at[i]] (row i)
  void add_transposed_product(ConstValues y, std::span<const std::uint32_t> at, Values x) const;
};

/// A source as a sum of quadratic B-splines on square lattices, each twice as coarse as the last.
/// Only the nodes that are kept have a coefficient, so the fine ones can lie where the source is
/// bright and magnified, and nowhere else.
class Pyramid {
 public:
  struct Node {
    std::size_t level;
    Point position;
  };

  /// With every node whose spline reaches within `radius` of the centre.
  Pyramid(Point centre, double radius, double finest_spacing);
  /// Drops the nodes that are not flagged.
  void keep(const std::vector<bool>& flags);

  const std::vector<Node>& nodes() const { return nodes_; }
  std::size_t levels() const { return levels_.size(); }
  double spacing(std::size_t level) const { return levels_[level].spacing; }

  /// Each spline's mean over each pixel, from up to `samples`² rays. The Jacobians must be by the
  /// pixel's own axes.
  SparseRows pixel_means(const Traced& pixels, int samples) const;
  /// The gradient of the source's mean over each pixel, by where the pixel lands.
  std::vector<Point> pixel_slopes(const Traced& pixels, int samples,
                                  ConstValues coefficients) const;
  Image render(const Grid& grid, ConstValues coefficients, const Affine& from_grid = {}) const;

 private:
  struct Level {
    double spacing;
    /// Round the nodes that are kept, with the centre at (0, 0).
    Rect lattice;
    /// For each place in the lattice, its node or −1.
    std::vector<int> nodes;
  };

  template <class Visit>
  void for_each_spline(Point landing, const Linear& jacobian, int samples, Visit visit) const;

  Point centre_;
  std::vector<Level> levels_;
  std::vector<Node> nodes_;
};

}  // namespace lenstile
