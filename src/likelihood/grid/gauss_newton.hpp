#pragma once

#include "lenstile/search/polish.hpp"

/// A Gauss–Newton model from differences, with one task for each axis.
namespace lenstile {

/// Two points either side of one, along an axis and inside the cube.
struct Straddle {
  static constexpr double span = 2e-3;
  Vector below;
  Vector above;

  Straddle(const Domain& domain, ConstValues point, std::size_t axis);
};

/// What one axis gives a model whose cost is ‖residual‖² and perhaps a little more.
struct Derivative {
  double value;
  double gradient;
  /// This rank's part of the residual's derivative.
  Vector jacobian;
};

/// Collective on the pool.
Quadratic gauss_newton(TaskPool& pool, const Domain& domain, std::size_t rows,
                       const std::function<Derivative(std::size_t axis)>& derive);

}  // namespace lenstile
