#pragma once

#include "lenstile/core/dense.hpp"

/// Least squares for positive unknowns c = exp(u), under a Gaussian prior on u.
namespace lenstile {

/// χ² = cᵀ products c − 2 pullsᵀ c + constant
struct NormalEquations {
  Matrix products;
  Vector pulls;
  double constant = 0;
};

struct LogSolution {
  Vector logs;
  Vector values;
  /// χ² and the prior's cost.
  double cost = 0;
  int iterations = 0;
  bool converged = false;
};

/// Newton's method from `start`, until a step would gain less than `tolerance`.
LogSolution solve_logs(const NormalEquations& normal, ConstValues mean, const Matrix& precision,
                       Vector start, double tolerance);

/// The posterior precision of the logs, by Gauss–Newton.
Cholesky log_posterior(const NormalEquations& normal, const Matrix& precision, ConstValues values);

}  // namespace lenstile
