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

struct LogTrial : LogSolution {
  /// Half the gradient, from the data alone and in all.
  Vector data_gradient;
  Vector gradient;

  LogTrial(const NormalEquations& normal, ConstValues mean, const Matrix& precision, Vector at)
      : LogSolution{at, std::move(at)}, data_gradient(logs.size()), gradient(logs.size()) {
    vector_math::exp(values);
    Vector offsets = logs;
    add_scaled(offsets, -1, mean);
    add_product(gradient, 1, precision, offsets);
    add_product(data_gradient, 1, normal.products, values);
    cost = dot(values, data_gradient) - 2 * dot(values, normal.pulls) + normal.constant +
           dot(offsets, gradient);
    for (std::size_t i = 0; i < logs.size(); ++i) {
      data_gradient[i] = values[i] * (data_gradient[i] - normal.pulls[i]);
      gradient[i] += data_gradient[i];
    }
  }
};

/// Where light is wanted the true curvature is lower, and may not be positive. It is not trusted.
Cholesky newton_factor(const NormalEquations& normal, const Matrix& precision, const LogTrial& at) {
  Matrix curvature = log_curvature(normal, precision, at.values);
  for (std::size_t i = 0; i < curvature.rows; ++i) {
    curvature(i, i) += std::max(at.data_gradient[i], 0.0);
  }
  return damped_factor(std::move(curvature));
}

}  // namespace

double log_step(double step) { return step > -0.5 ? std::log1p(step) : 1 - std::log(2) + 2 * step; }

Cholesky log_posterior(const NormalEquations& normal, const Matrix& precision, ConstValues values) {
  return damped_factor(log_curvature(normal, precision, values));
}

Vector volume_ridge(const Matrix& covariance, const Matrix& precision, ConstValues values) {
  Vector ridge(values.size());
  for (std::size_t i = 0; i < ridge.size(); ++i) {
    const double resolved = 1 - dot(covariance.column(i), precision.column(i));
    ridge[i] = resolved > 1e-6 ? resolved / (values[i] * values[i]) : 0;
  }
  return ridge;
}

NormalEquations volume_derivatives(NormalEquations normal, ConstValues ridge,
                                   const Matrix& precision, Matrix covariance, ConstValues values) {
  const std::size_t count = values.size();
  Vector by_pull(count);
  for (std::size_t i = 0; i < count; ++i) {
    normal.products(i, i) += ridge[i];
    by_pull[i] =
        2 * (1 - dot(covariance.column(i), precision.column(i)) - ridge[i] * values[i] * values[i]);
  }
  // So far that is the gradient by the logs. They move by the cost's true curvature.
  Matrix curvature = log_curvature(normal, precision, values);
  const Vector model_pulls = symmetric_product(normal.products, values);
  for (std::size_t i = 0; i < count; ++i) {
    curvature(i, i) += values[i] * (model_pulls[i] - normal.pulls[i]);
  }
  solve_one(damped_factor(std::move(curvature)), by_pull);
  multiply_each(by_pull, values, by_pull);
  for (std::size_t j = 0; j < count; ++j) {
    for (std::size_t i = 0; i < count; ++i) {
      covariance(i, j) = values[i] * values[j] * covariance(i, j) -
                         (by_pull[i] * values[j] + values[i] * by_pull[j]) / 2;
    }
  }
  return {std::move(covariance), std::move(by_pull)};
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
      Vector newton = best.gradient;
      solve_one(factor, newton);
      const double gain = dot(newton, best.gradient);
      if (converged = gain < least_gain; converged) {
        break;
      }
      scale(direction, std::max((gain - dot(last_newton, best.gradient)) / last_gain, 0.0));
      add_scaled(direction, -1, newton);
      last_newton = std::move(newton);
      last_gain = gain;

      const double fall = -2 * dot(direction, best.gradient);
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

NearbyLogSolver::NearbyLogSolver(const NormalEquations& normal, Vector ridge, ConstValues mean,
                                 const Matrix& precision, LogSolution solved)
    : ridge_(std::move(ridge)), mean_(mean), precision_(&precision), solved_(std::move(solved)) {
  NormalEquations ridged = normal;
  for (std::size_t i = 0; i < ridge_.size(); ++i) {
    ridged.products(i, i) += ridge_[i];
  }
  factor_ = newton_factor(ridged, precision, LogTrial(ridged, mean, precision, solved_.logs));
}

/// Conjugate gradients again. Each step is straight in the values, so one product updates χ².
LogSolution NearbyLogSolver::solve(const LinearModel& model, Vector data, double tolerance) const {
  const auto& [forward, adjoint] = model;
  constexpr int most_steps = 36;
  LogSolution now{solved_.logs, solved_.values};
  const std::size_t count = now.logs.size();
  const auto prior_pull = [&](ConstValues offsets) {
    return symmetric_product(*precision_, offsets);
  };
  Vector& residual = data;
  add_scaled(residual, -1, forward(now.values));
  Vector direction(count);
  Vector last_newton(count);
  for (double last_gain = HUGE_VAL;; ++now.iterations) {
    Vector offsets = now.logs;
    add_scaled(offsets, -1, mean_);
    Vector gradient = prior_pull(offsets);
    now.cost = dot(residual, residual) + dot(offsets, gradient);
    Vector data_gradient = adjoint(residual);
    for (std::size_t i = 0; i < count; ++i) {
      now.cost += ridge_[i] * now.values[i] * now.values[i];
      gradient[i] += data_gradient[i] =
          now.values[i] * (ridge_[i] * now.values[i] - data_gradient[i]);
    }
    Vector newton = gradient;
    solve_one(factor_, newton);
    const double gain = dot(newton, gradient);
    // The last step is taken unseen, and leaves about the share that the one before it did.
    now.converged =
        gain * (now.iterations > 0 ? std::max(3 * gain / last_gain, 0.03) : 1) < tolerance;
    if (now.converged) {
      now.cost -= gain;
      add_scaled(now.logs, -1, newton);
      now.values = now.logs;
      vector_math::exp(now.values);
    }
    // A factorisation costs as much as a hundred steps, so they need not gain much.
    if (now.converged || !(gain < tolerance * std::pow(1.6, most_steps - now.iterations))) {
      return now;
    }
    scale(direction, std::max((gain - dot(last_newton, gradient)) / last_gain, 0.0));
    add_scaled(direction, -1, newton);
    last_newton = std::move(newton);
    last_gain = gain;

    Vector change(count);
    double bend = dot(direction, prior_pull(direction));
    for (std::size_t i = 0; i < count; ++i) {
      change[i] = now.values[i] * direction[i];
      bend += ridge_[i] * change[i] * change[i] + data_gradient[i] * direction[i] * direction[i];
    }
    const Vector seen = forward(change);
    const double length = std::min(-dot(direction, gradient) / (bend + dot(seen, seen)),
                                   0.7 / std::max(-std::ranges::min(direction), 1e-9));
    if (!(length > 0)) {
      return now;
    }
    add_scaled(residual, -length, seen);
    add_scaled(now.values, length, change);
    now.logs = now.values;
    vector_math::log(now.logs);
  }
}

}  // namespace lenstile
