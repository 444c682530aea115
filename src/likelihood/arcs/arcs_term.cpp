#include "core/tuning.hpp"
#include "likelihood/arcs/arc_model.hpp"

namespace lenstile {

ArcSystem::Solution ArcsTerm::solve(const ArcSystem& system) const {
  return system.solve(model_.pixels->data(), model_.coefficients,
                      {.absolute = tuning.arcs.value_tolerance * noise()});
}

Score ArcsTerm::evaluate(ConstValues point) {
  const ArcSystem::Solution solution = solve(ArcSystem(*model_.pixels, model_.sources, point));
  return {.value = solution.value / noise(), .converged = solution.converged};
}

/// With the sources held, each axis changes the model by one image. What the sources and the light
/// can take up of that is solved away, which marginalises them (Kaufman 1975).
Quadratic ArcsTerm::linearise(TaskPool& pool, const Domain& domain, ConstValues point) {
  const std::vector<std::size_t> axes = domain.free_axes();
  std::vector<std::size_t> own_axes = axes;
  const std::size_t parameters =
      model_.sources.front().rays.source().scene().parameters.free().size();
  std::erase_if(own_axes, [&](std::size_t axis) { return axis >= parameters; });
  const ArcSystem system(*model_.pixels, model_.sources, point, own_axes);
  const ArcSystem::Solution base = solve(system);
  const ArcSystem::Gradients gradients = system.gradients(base.coefficients);

  const Vector precision = precision_of(model_.sources);
  const auto put = [&](const ArcSystem::Solution& solution, double factor, Values rows) {
    add_scaled(rows.first(solution.residual.size()), factor, solution.residual);
    for (std::size_t i = 0; i < precision.size(); ++i) {
      rows[solution.residual.size() + i] =
          factor * std::sqrt(precision[i]) * solution.coefficients[i];
    }
  };
  Vector residual(base.residual.size() + precision.size());
  put(base, 1 / std::sqrt(noise()), residual);
  const Matrix jacobian = pool.map(axes.size(), residual.size(), [&](std::size_t k, Values column) {
    put(system.solve(system.change(gradients, axes[k]), {},
                     {.relative = tuning.arcs.slope_tolerance}),
        -1 / std::sqrt(noise()), column);
  });
  Quadratic model = least_squares_model(residual, jacobian);
  model.value = base.value / noise();
  return model;
}

}  // namespace lenstile
