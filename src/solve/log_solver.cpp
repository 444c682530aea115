#include "solve/log_solver.hpp"

#include <cmath>
#include <stdexcept>

#include "core/dense_blocks.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

constexpr int most_newton_steps = 200;

Matrix log_curvature(const NormalEquations& normal, Matrix precision, ConstValues values) {
  for (std::size_t j = 0; j < values.size(); ++j) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      precision(i, j) += values[i] * values[j] * normal.products(i, j);
    }
  }
  return precision;
}

/// Rounding in the products can outweigh the prior where the S/N is vast.
Cholesky damped_factor(Matrix curvature) {
  for (int power = -12; power <= 2; power += 2) {
    if (std::optional<Cholesky> factor = Cholesky::of(curvature)) {
      return *std::move(factor);
    }
    for (std::size_t i = 0; i < curvature.rows; ++i) {
      curvature(i, i) *= 1 + std::pow(10, power);
    }
  }
  throw std::runtime_error("the source's equations are not finite");
}

/// χ² is quadratic in the values, so a step is straight in them as far as they stay well above
/// zero.
double log_step(double step) { return step > -0.5 ? std::log1p(step) : 1 - std::log(2) + 2 * step; }

struct LogTrial : LogSolution {
  /// Half the gradient, from the data alone and in all.
  Vector data_slope;
  Vector slope;

  LogTrial(const NormalEquations& normal, ConstValues mean, const Matrix& precision, Vector at)
      : LogSolution{at, std::move(at)}, data_slope(logs.size()), slope(logs.size()) {
    vector_math::exp(values);
    Vector offsets = logs;
    add_scaled(offsets, -1, mean);
    add_product(slope, 1, precision, offsets);
    add_product(data_slope, 1, normal.products, values);
    cost = dot(values, data_slope) - 2 * dot(values, normal.pulls) + normal.constant +
           dot(offsets, slope);
    for (std::size_t i = 0; i < logs.size(); ++i) {
      data_slope[i] = values[i] * (data_slope[i] - normal.pulls[i]);
      slope[i] += data_slope[i];
    }
  }
};

/// Where light is wanted the true curvature is lower, and may not be positive. It is not trusted.
Cholesky newton_factor(const NormalEquations& normal, const Matrix& precision, const LogTrial& at) {
  Matrix curvature = log_curvature(normal, precision, at.values);
  for (std::size_t i = 0; i < curvature.rows; ++i) {
    curvature(i, i) += std::max(at.data_slope[i], 0.0);
  }
  return damped_factor(std::move(curvature));
}

}  // namespace

Cholesky log_posterior(const NormalEquations& normal, const Matrix& precision, ConstValues values) {
  return damped_factor(log_curvature(normal, precision, values));
}

Vector volume_ridge(const Cholesky& posterior, const Matrix& precision, ConstValues values) {
  const Matrix covariance = posterior.inverse();
  Vector ridge(values.size());
  for (std::size_t i = 0; i < ridge.size(); ++i) {
    const double resolved = 1 - dot(covariance.column(i), precision.column(i));
    ridge[i] = resolved > 1e-6 ? resolved / (values[i] * values[i]) : 0;
  }
  return ridge;
}

/// A factorisation costs as much as dozens of steps, so each serves as the preconditioner of
/// several conjugate ones.
LogSolution solve_logs(NormalEquations normal, ConstValues ridge, ConstValues mean,
                       const Matrix& precision, Vector start, double tolerance) {
  constexpr int steps_a_factor = 12;
  for (std::size_t i = 0; i < ridge.size(); ++i) {
    normal.products(i, i) += ridge[i];
  }
  LogTrial best(normal, mean, precision, std::move(start));
  const double least_gain = tolerance + 1e-13 * normal.constant;
  const auto along = [&](ConstValues direction, double length) {
    Vector logs = best.logs;
    for (std::size_t i = 0; i < logs.size(); ++i) {
      logs[i] += log_step(length * direction[i]);
    }
    return LogTrial(normal, mean, precision, std::move(logs));
  };
  int steps = 0;
  bool converged = false;
  for (bool stuck = false; !converged && !stuck && steps < most_newton_steps;) {
    const Cholesky factor = newton_factor(normal, precision, best);
    Vector direction(mean.size());
    Vector last_newton(mean.size());
    double last_gain = HUGE_VAL;
    for (int own = 0; own < steps_a_factor; ++own, ++steps) {
      Vector newton = best.slope;
      solve_one(factor, newton);
      const double gain = dot(newton, best.slope);
      if (converged = gain < least_gain; converged) {
        break;
      }
      scale(direction, std::max((gain - dot(last_newton, best.slope)) / last_gain, 0.0));
      add_scaled(direction, -1, newton);
      last_newton = std::move(newton);
      last_gain = gain;

      const double fall = -2 * dot(direction, best.slope);
      double length = std::min(1.0, 2 / std::max(std::ranges::max(direction), 1e-9));
      length = std::min(length, 2 / std::max(-std::ranges::min(direction), 1e-9));
      LogTrial trial = along(direction, length);
      for (int tries = 0; tries < 8 && fall > 0 && (tries == 0 || !(trial.cost < best.cost));
           ++tries) {
        const double bend = trial.cost - best.cost + fall * length;
        const double factor_on_length =
            bend > 0 ? std::clamp(fall * length / (2 * bend), 0.1, 3.0) : 0.5;
        length *= factor_on_length;
        if (LogTrial other = along(direction, length);
            other.cost < trial.cost || !(trial.cost < best.cost)) {
          trial = std::move(other);
        }
      }
      if (!(trial.cost < best.cost)) {
        stuck = own == 0;
        break;
      }
      best = std::move(trial);
      if (length < 0.3) {
        ++steps;
        break;
      }
    }
  }
  return {std::move(best.logs), std::move(best.values), best.cost, steps, converged};
}

}  // namespace lenstile
