#pragma once

#include "likelihood/galaxy/spline_rays.hpp"
#include "solve/log_solver.hpp"

namespace lenstile {

/// The blurred image of each spline, under one lens. Each rank of the crew holds some of the cells.
class SplineImages {
 public:
  SplineImages(const SplineShares& shares, Crew crew);

  /// In the data's units.
  Vector arcs(ConstValues coefficients) const;
  /// The products of each spline's image with each column.
  Matrix products_with(const Matrix& columns, ConstValues weights) const;
  NormalEquations normal_equations(const Foreground& foreground) const;
  /// Its adjoint: from a slope by each entry of the equations, to one by each moment of each share.
  Matrix slopes_by_share(const SplineShares& shares, const Foreground& foreground,
                         const NormalEquations& slopes) const;

 private:
  const Cutout* cutout_;
  Crew crew_;
  std::size_t nodes_;
  /// The cells that the splines light, for each lane of this rank.
  struct Block : FineBlur::Block {
    std::size_t first_pixel;
    const Cutout::Part* image;
    std::size_t cell;
  };
  std::array<std::vector<Block>, Crew::lanes> blocks_;
};

}  // namespace lenstile
