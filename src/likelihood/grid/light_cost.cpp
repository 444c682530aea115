#include "likelihood/grid/light_cost.hpp"

#include "lenstile/search/global_search.hpp"
#include "likelihood/grid/gauss_newton.hpp"

namespace lenstile {

SmoothCost light_cost(ForwardModel& model) {
  const auto residual = [&model](ConstValues point) {
    model.shape_light(point, true);
    Vector rest = model.data();
    model.projection().remove(rest);
    return rest;
  };
  const auto value = [&model, residual](ConstValues point) {
    const Vector rest = residual(point);
    return model.comm().dot(rest, rest);
  };
  const auto linearise = [&model, residual](TaskPool& pool, const Domain& domain,
                                            ConstValues point) {
    const Vector base = residual(point);
    return gauss_newton(pool, domain, base.size(), [&](std::size_t axis) {
      const Straddle straddle(domain, point, axis);
      Vector jacobian = residual(straddle.above);
      add_scaled(jacobian, -1, residual(straddle.below));
      scale(jacobian, 1 / Straddle::span);
      const double chi2 = model.comm().dot(base, base);
      return Derivative{chi2, 2 * model.comm().dot(jacobian, base), jacobian};
    });
  };
  return {value, linearise};
}

Vector fit_light_shape(Evaluator& evaluator, ForwardModel& model, std::uint64_t seed) {
  const Parameters& parameters = model.scene().parameters;
  Vector centre = parameters.domain().centre();
  // The light has no degeneracy to straighten, so its ellipses are left out.
  const Domain domain{parameters.domain().only(parameters.axes_of("light."), centre).axes};
  if (domain.free_axes().empty()) {
    return centre;
  }
  evaluator.begin_stage("light");
  const SmoothCost cost = light_cost(model);
  const GlobalOptions brief{.particles = 16,
                            .generations = 2 + 2 * static_cast<int>(domain.free_axes().size()),
                            .seed = seed,
                            .agreements = 1};
  const Candidate start = global_search(evaluator, domain, cost.value, brief).front();
  return polish(evaluator, domain, cost, start.point, 30, 1).point;
}

}  // namespace lenstile
