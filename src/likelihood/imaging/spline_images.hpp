#pragma once

#include "likelihood/imaging/spline_rays.hpp"
#include "solve/log_solver.hpp"

namespace lenstile {

/// The whitened image of each spline under one lens, blurred by the PSF's core. Each rank of the
/// crew holds some of the cells.
class SplineImages {
 public:
  SplineImages(const SplineShares& shares, const Whitener& noise, Crew crew);

  /// The products of each spline's image with each column.
  Matrix products_with(const Matrix& columns) const;
  /// Those with each other, as the foreground sees them.
  Matrix products(const Foreground& foreground) const;
  /// The same over a field's ranks. Only the rank `owner` gets them.
  Matrix field_products(const Foreground& foreground, int owner) const;
  /// The adjoint of the equations: from a gradient by each entry of the equations, to one by each
  /// moment of each share. `data` are what those images are fitted to, as the foreground sees them.
  Matrix derivatives_by_share(const SplineShares& shares, const Foreground& foreground, Vector data,
                              const NormalEquations& derivatives) const;

 private:
  void add_products(std::size_t lane, Matrix& lower) const;

  const Cutout* cutout_;
  Crew crew_;
  std::size_t nodes_;
  /// The cells that the splines light, for each lane of this rank.
  struct Block : FineBlur::Block {
    std::size_t first_pixel;
    const Cutout::Part* image;
    /// Among its tile's cells, and among all.
    std::size_t cell;
    std::size_t number;
  };
  std::array<std::vector<Block>, Crew::lanes> blocks_;
};

}  // namespace lenstile
