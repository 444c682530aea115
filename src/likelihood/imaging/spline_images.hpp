#pragma once

#include "likelihood/imaging/spline_rays.hpp"
#include "solve/log_solver.hpp"

namespace lenstile {

/// The blurred image of each spline, under one lens. Each rank of the crew holds some of the cells.
class SplineImages {
 public:
  /// With a share under one, only the core of each PSF that holds that much of it is used.
  SplineImages(const SplineShares& shares, Crew crew, double psf_share = 1);

  /// In the data's units.
  Vector arcs(ConstValues coefficients) const;
  /// The products of each spline's image with each column.
  Matrix products_with(const Matrix& columns, ConstValues weights) const;
  NormalEquations normal_equations(const Foreground& foreground) const;
  /// Their products alone, over a field's ranks. Only the rank `owner` gets them.
  Matrix field_products(const Foreground& foreground, int owner) const;
  /// The adjoint of the equations: from a gradient by each entry of the equations, to one by each
  /// moment of each share.
  Matrix derivatives_by_share(const SplineShares& shares, const Foreground& foreground,
                              const NormalEquations& derivatives) const;

 private:
  void add_products(std::size_t lane, ConstValues weights, Matrix& lower) const;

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
