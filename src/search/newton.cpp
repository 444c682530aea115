#include "search/newton.hpp"

#include <utility>

#include "core/eigen.hpp"

namespace lenstile {

Vector values_at(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                 const Points& points) {
  const int ranks = evaluator.pool().group().size();
  bool tells = cost.expect && ranks > 1 && ranks == evaluator.pool().world().size();
  return evaluator.values(domain, points, [&](ConstValues point) {
    if (std::exchange(tells, false)) {
      cost.expect(points);
    }
    return cost.value(point);
  });
}

Quadratic with_priors(Quadratic model, const Domain& domain, ConstValues point) {
  const std::vector<std::size_t> axes = domain.free_axes();
  model.value += domain.prior_cost(point);
  for (std::size_t k = 0; k < axes.size(); ++k) {
    const Axis& axis = domain.axes[axes[k]];
    const double precision = 1 / (axis.width * axis.width);
    model.gradient[k] += 2 * precision * domain.offset(axes[k], axis.mean, point[axes[k]]);
    if (model.curvature.rows > 0) {
      model.curvature(k, k) += precision > 0 ? precision : cube_curvature;
    }
  }
  return model;
}

Vector newton_step(const Quadratic& model, const Domain& domain, const Vector& point,
                   double damping) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Matrix curvature = model.curvature;
  Vector gradient = model.gradient;
  eigen(curvature).diagonal() *= 1 + damping;
  Vector step(axes.size());
  for (std::size_t round = 0; round <= axes.size(); ++round) {
    const std::optional<Cholesky> factor = Cholesky::of(curvature);
    if (!factor) {
      return Vector(axes.size());
    }
    eigen(step) = -eigen(gradient) / 2;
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

Vector moved(const Domain& domain, const Vector& point, const Vector& step, double length) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Vector whole(point.size());
  for (std::size_t k = 0; k < axes.size(); ++k) {
    whole[axes[k]] = length * step[k];
  }
  return domain.advance(point, whole);
}

}  // namespace lenstile
