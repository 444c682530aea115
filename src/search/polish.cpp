#include "lenstile/search/polish.hpp"

#include <utility>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "search/newton.hpp"

namespace lenstile {
namespace {

Quadratic linearise(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                    const Vector& point) {
  const Vector packed = evaluator.remember(point, [&] {
    Quadratic made = cost.linearise(evaluator.pool(), domain, point);
    Vector flat = std::move(made.curvature.values);
    flat.insert(flat.end(), made.gradient.begin(), made.gradient.end());
    flat.push_back(made.value);
    return flat;
  });
  const std::size_t n = domain.free_axes().size();
  Quadratic model{packed.back(), Vector(&packed[n * n], &packed.back()), Matrix(n, n)};
  std::copy_n(packed.begin(), n * n, model.curvature.values.begin());
  return with_priors(std::move(model), domain, point);
}

/// Gauss–Newton overstates the curvature away from the optimum, so a longer step is tried too. An
/// expensive cost tries only that one.
Vector lengths_to_try(const SmoothCost& cost, int failures, double stretch) {
  if (cost.is_expensive) {
    return {failures == 0 ? stretch : (failures == 1 ? 0.5 : 0.15)};
  }
  return failures == 0 ? Vector{1, stretch} : Vector{0.5, 0.15};
}

/// The best length for a step, by the parabola through its gradient and what one length gained.
double best_length(double expected_gain, double length, double gain) {
  const double curvature = (2 * expected_gain * length - gain) / (length * length);
  return std::clamp(curvature > 0 ? expected_gain / curvature : HUGE_VAL, 1.0,
                    2 * std::max(length, 1.0));
}

/// Along a valley that bends, the priors and the rays add curvature that Gauss–Newton leaves out.
/// This is what one step has shown of it, by the change in the gradient.
void learn_curvature(const Quadratic& before, const Quadratic& after, ConstValues step,
                     Matrix& learnt) {
  const Eigen::VectorXd excess =
      (eigen(after.gradient) - eigen(before.gradient)) / 2 -
      ((eigen(before.curvature) + eigen(after.curvature)) / 2 + eigen(learnt)) * eigen(step);
  if (const double along = excess.dot(eigen(step)); along > 0) {
    eigen(learnt) += excess * excess.transpose() / along;
  }
}

Matrix covariance_of(const Quadratic& model, const Domain& domain) {
  const std::vector<std::size_t> axes = domain.free_axes();
  const std::optional<Cholesky> factor = Cholesky::of(model.curvature);
  Matrix covariance(domain.size(), domain.size());
  if (factor) {
    add_block(covariance, axes, axes, factor->inverse());
  } else {
    eigen(covariance)(axes, axes).setConstant(std::nan(""));
  }
  return covariance;
}

}  // namespace

Optimum polish(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost, Vector start,
               int most_steps, double tolerance) {
  const Communicator& world = evaluator.pool().world();
  Quadratic model = linearise(evaluator, domain, cost, start);
  Candidate best{std::move(start), model.value};
  double damping = 1e-4;
  double stretch = cost.is_expensive ? 1 : 2;
  Matrix learnt(model.curvature.rows, model.curvature.rows);
  for (int count = 0, failures = 0; count < most_steps && failures < 3; ++count) {
    Quadratic stiffer = model;
    add_scaled(stiffer.curvature.values, 1, learnt.values);
    Vector step = newton_step(stiffer, domain, best.point, damping);
    step.push_back(-dot(step, model.gradient) / 2);
    world.broadcast(step);  // nodes may round their algebra differently
    if (step.back() < tolerance / 4) {
      break;
    }

    const Vector lengths = lengths_to_try(cost, failures, stretch);
    Points trials;
    for (const double length : lengths) {
      const Path path = [&](double share) {
        return moved(domain, best.point, step, share * length);
      };
      trials.push_back(cost.bent ? cost.bent(path) : path(1));
    }
    trials = evaluator.from_root(std::move(trials));
    const Vector values = values_at(evaluator, domain, cost, trials);
    const std::size_t better = values.back() < values.front() ? 1 : 0;
    const double gain = best.value - values[better];
    if (!(gain > 0)) {
      ++failures;
      damping = failures == 1 ? damping : std::max(30 * damping, 0.1);
      continue;
    }
    best = {trials[better], values[better]};
    if (cost.is_expensive) {
      stretch = std::min(best_length(step.back(), lengths.front(), gain), 8.0);
    } else {
      stretch = failures == 0 && better == 1 ? std::min(1.5 * stretch, 8.0) : 2;
    }
    damping = failures == 0 ? damping / 10 : damping;
    failures = 0;
    // A lone long step may have gained little only because it overshot.
    if (gain < tolerance && (lengths.front() <= 1 || step.back() < 4 * tolerance)) {
      break;
    }
    const Quadratic before = std::exchange(model, linearise(evaluator, domain, cost, best.point));
    if (cost.bent) {
      step.pop_back();
      scale(step, lengths[better]);
      learn_curvature(before, model, step, learnt);
    }
  }
  Optimum optimum{std::move(best), covariance_of(model, domain)};
  world.broadcast(optimum.covariance.values);
  return optimum;
}

}  // namespace lenstile
