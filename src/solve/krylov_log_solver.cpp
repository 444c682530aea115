#include "solve/krylov_log_solver.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

Vector means_of(std::span<const KrylovLogSolver::Block> blocks) {
  Vector all;
  for (const KrylovLogSolver::Block& block : blocks) {
    all.insert(all.end(), block.mean.begin(), block.mean.end());
  }
  return all;
}

}  // namespace

struct KrylovLogSolver::Trial : LogSolution {
  Vector residual = {};
  /// Half the prior's gradient, on this rank's unknowns.
  Vector prior_gradient = {};
};

KrylovLogSolver::KrylovLogSolver(Communicator comm, std::vector<Block> own, Vector ridge)
    : comm_(std::move(comm)),
      blocks_(std::move(own)),
      ridge_(std::move(ridge)),
      mean_(means_of(blocks_)),
      size_(mean_.size()),
      krylov_(comm_, size_) {
  const Vector sizes = comm_.concatenate(Vector{static_cast<double>(size_)});
  first_ =
      static_cast<std::size_t>(std::accumulate(sizes.begin(), sizes.begin() + comm_.rank(), 0.0));
}

Vector KrylovLogSolver::prior_product(ConstValues own) const {
  Vector all;
  for (const Block& block : blocks_) {
    const Vector part =
        symmetric_product(*block.precision, own.subspan(all.size(), block.mean.size()));
    all.insert(all.end(), part.begin(), part.end());
  }
  return all;
}

void KrylovLogSolver::precondition(ConstValues own, Values product) const {
  std::ranges::copy(own, product.begin());
  for (const Block& block : blocks_) {
    solve_one(block.posterior, product.first(block.mean.size()));
    product = product.subspan(block.mean.size());
  }
}

Vector KrylovLogSolver::image_of(const LinearModel& model, ConstValues values,
                                 ConstValues own) const {
  Vector change = comm_.concatenate(own);
  multiply_each(change, values, change);
  return model.forward(change);
}

Vector KrylovLogSolver::pulls_of(const LinearModel& model, ConstValues values,
                                 ConstValues image) const {
  Vector all = model.adjoint(image);
  comm_.sum(all);
  Vector own(size_);
  multiply_each(own_part(all), own_part(values), own);
  return own;
}

Vector KrylovLogSolver::newton_step(const LinearModel& model, ConstValues values,
                                    ConstValues diagonal, ConstValues right,
                                    ConjugateGradients::Limits limits, int& iterations) const {
  const auto hessian = [&](ConstValues step, Values product) {
    multiply_each(diagonal, step, product);
    add_scaled(product, 1, prior_product(step));
    add_scaled(product, 1, pulls_of(model, values, image_of(model, values, step)));
  };
  Vector step(size_);
  iterations += krylov_.solve(
      hessian, [&](ConstValues own, Values product) { precondition(own, product); }, right, step,
      limits);
  return step;
}

KrylovLogSolver::Trial KrylovLogSolver::trial_at(const LinearModel& model, ConstValues data,
                                                 Vector logs) const {
  Trial trial{{logs, std::move(logs)}, {data.begin(), data.end()}};
  vector_math::exp(trial.values);
  add_scaled(trial.residual, -1, model.forward(trial.values));
  const ConstValues own = own_part(trial.logs);
  Vector offsets(own.begin(), own.end());
  add_scaled(offsets, -1, mean_);
  trial.prior_gradient = prior_product(offsets);
  double cost = dot(trial.residual, trial.residual) + dot(offsets, trial.prior_gradient);
  for (std::size_t i = first_; i < first_ + size_; ++i) {
    cost += ridge_[i] * trial.values[i] * trial.values[i];
  }
  trial.cost = comm_.sum(cost);
  return trial;
}

/// A lens that is far from the blocks' own needs no exact value, so the tolerance grows with what
/// the first step has to gain.
LogSolution KrylovLogSolver::solve(const LinearModel& model, ConstValues data, Vector logs,
                                   double tolerance, double most_iterations) const {
  constexpr Tuning::Krylov rules = tuning.krylov;
  Trial best = trial_at(model, data, std::move(logs));
  int iterations = 0;
  bool converged = false;
  for (int steps = 0; !converged && iterations < most_iterations; ++steps, ++iterations) {
    Vector downhill = pulls_of(model, best.values, best.residual);
    Vector diagonal(size_);
    for (std::size_t i = 0; i < size_; ++i) {
      const double ridge = ridge_[first_ + i] * std::pow(best.values[first_ + i], 2);
      // Where light is wanted the true curvature is lower, and may not be positive.
      diagonal[i] = ridge + std::max(ridge - downhill[i], 0.0);
      downhill[i] -= ridge + best.prior_gradient[i];
    }
    Vector step(size_);
    precondition(downhill, step);
    const double gain = comm_.dot(step, downhill);
    tolerance += steps == 0 ? rules.share_of_gain * gain : 0;
    converged = gain < tolerance;
    if (!converged) {
      step = newton_step(
          model, best.values, diagonal, downhill,
          {tolerance / 4, rules.step_tolerance, static_cast<int>(rules.most_step_iterations)},
          iterations);
    }
    step = comm_.concatenate(step);
    // No one unknown changes by over e², so that a few faint ones do not hold back the rest.
    const auto along = [&](double length) {
      Vector moved = best.logs;
      for (std::size_t i = 0; i < moved.size(); ++i) {
        moved[i] += log_step(std::clamp(length * step[i], -1.5, 4.0));
      }
      return moved;
    };
    if (converged) {
      // The last step is too small to need a look.
      best.cost -= gain;
      best.values = best.logs = along(1);
      vector_math::exp(best.values);
      break;
    }
    double length = 1;
    Trial trial = trial_at(model, data, along(length));
    for (int tries = 0; tries < 6 && !(trial.cost < best.cost); ++tries, ++iterations) {
      trial = trial_at(model, data, along(length /= 3));
    }
    if (!(trial.cost < best.cost)) {
      break;
    }
    best = std::move(trial);
  }
  return {std::move(best.logs), std::move(best.values), best.cost, iterations, converged};
}

/// It errs only at second order in the solves, and is never negative.
Matrix KrylovLogSolver::left_over(const LinearModel& model, ConstValues values, Matrix changes,
                                  bool roughly) const {
  Matrix steps(size_, changes.columns);
  Matrix priced(size_, changes.columns);
  for (std::size_t k = 0; k < changes.columns; ++k) {
    const Values change = changes.column(k);
    const Vector pulls = pulls_of(model, values, change);
    Vector step(size_);
    if (int iterations = 0; roughly) {
      precondition(pulls, step);
    } else {
      step = newton_step(model, values, Vector(size_), pulls,
                         {tuning.krylov.curvature_tolerance * comm_.dot(change, change), 0,
                          static_cast<int>(tuning.krylov.most_step_iterations)},
                         iterations);
    }
    const Vector image = image_of(model, values, step);
    const Vector price = prior_product(step);
    const double gain = comm_.dot(pulls, step);
    const double length = gain / (comm_.sum(dot(image, image) + dot(step, price)) + 1e-300);
    add_scaled(change, -length, image);
    add_scaled(steps.column(k), length, step);
    add_scaled(priced.column(k), length, price);
  }
  Matrix curvature = gram(changes);
  add_scaled(curvature.values, 1, cross_product(steps, priced).values);
  comm_.sum(curvature.values);
  return curvature;
}

}  // namespace lenstile
