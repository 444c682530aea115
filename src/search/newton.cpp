#include "search/newton.hpp"

namespace lenstile {
namespace {

/// The inverse variance of a flat prior on the unit interval; it bounds what the data leave free.
constexpr double cube_curvature = 12;

}  // namespace

Quadratic with_priors(Quadratic model, const Domain& domain, ConstValues point) {
  const std::vector<std::size_t> axes = domain.free_axes();
  model.value += domain.prior_cost(point);
  for (std::size_t k = 0; k < axes.size(); ++k) {
    const Axis& axis = domain.axes[axes[k]];
    const double precision = 1 / (axis.width * axis.width);
    model.gradient[k] += 2 * precision * domain.offset(axes[k], axis.mean, point[axes[k]]);
    model.curvature(k, k) += precision > 0 ? precision : cube_curvature;
  }
  return model;
}

Vector newton_step(const Quadratic& model, const Domain& domain, const Vector& point,
                   double damping) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Matrix curvature = model.curvature;
  Vector gradient = model.gradient;
  for (std::size_t k = 0; k < axes.size(); ++k) {
    curvature(k, k) *= 1 + damping;
  }
  Vector step(axes.size());
  for (std::size_t round = 0; round <= axes.size(); ++round) {
    const std::optional<Cholesky> factor = Cholesky::of(curvature);
    if (!factor) {
      return Vector(axes.size());
    }
    std::ranges::transform(gradient, step.begin(), [](double slope) { return -slope / 2; });
    factor->solve(step);
    bool blocked = false;
    for (std::size_t k = 0; k < axes.size() && !blocked; ++k) {
      const double top = domain.is_open_above(axes[k]) ? HUGE_VAL : 1;
      const double allowed = std::clamp(point[axes[k]] + step[k], 0.0, top) - point[axes[k]];
      blocked = !domain.axes[axes[k]].periodic && std::abs(allowed - step[k]) > 1e-6;
      if (blocked) {
        // A stiff spring to the wall holds the axis, and lets the others adjust.
        const double stiffness = 1e8 * curvature(k, k);
        curvature(k, k) += stiffness;
        gradient[k] -= 2 * stiffness * allowed;
      }
    }
    if (!blocked) {
      break;
    }
  }
  return step;
}

/// BFGS, with Powell's damping to keep the curvature positive.
Quadratic with_secant(Quadratic before, ConstValues step, const Quadratic& after) {
  constexpr double least_share = 0.2;
  Matrix& curvature = before.curvature;
  Vector expected(step.size());
  add_product(expected, 1, curvature, step);
  Vector seen = after.gradient;
  add_scaled(seen, -1, before.gradient);
  scale(seen, 0.5);
  const double old_bend = dot(step, expected);
  if (const double bend = dot(step, seen); bend < least_share * old_bend) {
    const double share = (1 - least_share) * old_bend / (old_bend - bend);
    scale(seen, share);
    add_scaled(seen, 1 - share, expected);
  }
  for (std::size_t j = 0; j < step.size() && old_bend > 0; ++j) {
    add_scaled(curvature.column(j), seen[j] / dot(step, seen), seen);
    add_scaled(curvature.column(j), -expected[j] / old_bend, expected);
  }
  return {after.value, after.gradient, std::move(curvature)};
}

Vector moved(const Domain& domain, const Vector& point, const Vector& step, double length) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Vector whole(point.size());
  for (std::size_t k = 0; k < axes.size(); ++k) {
    whole[axes[k]] = length * step[k];
  }
  return domain.advance(point, whole);
}

}  // namespace lenstile
