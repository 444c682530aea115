#pragma once

#include <functional>

#include "lenstile/core/dense.hpp"

/// Least squares for positive unknowns c = exp(u), under a Gaussian prior on u.
namespace lenstile {

/// χ² = cᵀ products c − 2 pullsᵀ c + constant
struct NormalEquations {
  Matrix products;
  Vector pulls;
  double constant = 0;
};

/// χ² = ‖data − F c‖², with these two for F and its adjoint.
struct LinearModel {
  std::function<Vector(ConstValues)> forward;
  std::function<Vector(ConstValues)> adjoint;
};

/// The change in a log for a step that is a share of its value. χ² is quadratic in the values, so
/// a step is straight in them as far as they stay well above zero.
double log_step(double step);

struct LogSolution {
  Vector logs;
  Vector values;
  /// χ² and the prior's cost.
  double cost = 0;
  int iterations = 0;
  bool converged = false;
};

/// The lowest cost, with Σ ridge c² added, by Newton's method from `start`. It ends when a step
/// would gain less than `tolerance`.
LogSolution solve_logs(NormalEquations normal, ConstValues ridge, ConstValues mean,
                       const Matrix& precision, Vector start, double tolerance);

/// Solves problems that differ a little from one that is solved already, with no factorisation and
/// no matrix of their own.
class NearbyLogSolver {
 public:
  /// As for solve_logs, with its result. The prior's arrays must outlive it.
  NearbyLogSolver(const NormalEquations& normal, Vector ridge, ConstValues mean,
                  const Matrix& precision, LogSolution solved);

  /// It gives up early, and has then not converged, if the problem is not near.
  LogSolution solve(const LinearModel& model, Vector data, double tolerance) const;

 private:
  Vector ridge_;
  ConstValues mean_;
  const Matrix* precision_;
  LogSolution solved_;
  Cholesky factor_;
};

/// The posterior precision of the logs, by Gauss–Newton.
Cholesky log_posterior(const NormalEquations& normal, const Matrix& precision, ConstValues values);

/// A prior on the logs makes any structure cheap that lies on a bright pedestal, so the mode alone
/// would build one wherever other light can give way. The posterior's volume shrinks as it rises.
/// This ridge has the gradient of that log volume at `values`, and bounds it from above. The
/// covariance is the posterior's, and the precision the prior's.
Vector volume_ridge(const Matrix& covariance, const Matrix& precision, ConstValues values);

/// The gradient of ln det(log_posterior) − Σ ridge c² by each entry of the equations, as their
/// solution `values` moves with them. The covariance is that posterior's.
NormalEquations volume_derivatives(NormalEquations normal, ConstValues ridge,
                                   const Matrix& precision, Matrix covariance, ConstValues values);

}  // namespace lenstile
