#pragma once

#include "data/cutout.hpp"

namespace lenstile {

/// The operator W that makes a cutout's noise white, so that χ² = ‖W r‖².
///
/// Each pixel is divided by its σ. If the noise is correlated, as drizzling makes it, the part that
/// ten earlier neighbours predict is then taken off, and the rest is scaled to unit variance
/// (Vecchia 1988). Only neighbours that are used and lie in the same cell of the blur count, so W
/// is triangular, and works on each cell alone.
class Whitener {
 public:
  /// `weights` are 1/σ. `covariances` is empty for white noise. Otherwise it holds, for each image,
  /// the matrix of the weighted noise among a pixel's neighbours and itself.
  Whitener(const Cutout& cutout, Vector weights, ConstValues covariances = {});

  /// Those, from the pixels of a weighted residual that are not zero, scaled to a variance of one.
  /// It is empty unless they gain more in
  /// likelihood than their number costs.
  static Vector measure(const Cutout& cutout, ConstValues residual);

  const Vector& weights() const { return weights_; }
  /// On whole cells, from that of the pixel `first` on.
  void apply(Values pixels, std::size_t first = 0) const;
  void apply_adjoint(Values pixels, std::size_t first = 0) const;
  /// The same for each column.
  Matrix applied(Matrix columns, std::size_t first = 0) const;
  /// Of the weighted noise's covariance, on this rank.
  double log_determinant() const { return log_determinant_; }

 private:
  struct Cell {
    std::size_t first;
    std::span<const std::uint16_t> places;
    /// A column over the cell's area for each neighbour, and the last for the pixel itself.
    Matrix factors;
  };
  template <class Visit>
  void for_cells(Values pixels, std::size_t first, const Visit& visit) const;

  Vector weights_;
  std::vector<Cell> cells_;
  double log_determinant_ = 0;
};

}  // namespace lenstile
