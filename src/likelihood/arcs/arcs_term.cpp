#include "likelihood/arcs/arc_model.hpp"

namespace lenstile {

ArcSystem::Solution ArcsTerm::solve(const ArcSystem& system, double tolerance) const {
  return system.solve(model_.pixels->data(), model_.coefficients,
                      {.absolute = tolerance * noise()});
}

Score ArcsTerm::evaluate(ConstValues point) {
  const ArcSystem::Solution solution = solve(system_at(point, {}));
  return {.value = solution.value / noise(), .converged = solution.converged};
}

ArcSystem ArcsTerm::system_at(ConstValues point, std::vector<std::size_t> axes) const {
  const Parameters& parameters = model_.sources.front().rays.source().scene().parameters;
  std::erase_if(axes, [&](std::size_t axis) { return axis >= parameters.free().size(); });
  return {*model_.pixels, model_.sources, point, std::move(axes)};
}

/// With the sources held, each axis changes the model by one image. What the sources and the light
/// can take up of that is solved away, which marginalises them (Kaufman 1975).
Matrix ArcsTerm::curvature(TaskPool& pool, const ArcSystem& system,
                           const ArcSystem::Gradients& gradients,
                           std::span<const std::size_t> axes) const {
  const Vector precision = precision_of(model_.sources);
  const std::size_t rows = model_.pixels->rows();
  Matrix products =
      gram(pool.map(axes.size(), rows + precision.size(), [&](std::size_t k, Values column) {
        const ArcSystem::Solution left =
            system.solve(model_.pixels->observe(system.sky_change(gradients, axes[k])), {},
                         {.relative = tuning.arcs.slope_tolerance,
                          .iterations = tuning.arcs.most_slope_iterations});
        std::ranges::copy(left.residual, column.begin());
        for (std::size_t i = 0; i < precision.size(); ++i) {
          column[rows + i] = std::sqrt(precision[i]) * left.coefficients[i];
        }
      }));
  scale(products.values, 1 / noise());
  return products;
}

/// At the best sources and light, their own response to the lens adds nothing to the gradient.
Quadratic ArcsTerm::expand(TaskPool* pool, const Domain& domain, ConstValues point) const {
  const std::vector<std::size_t> axes = domain.free_axes();
  const ArcSystem system = system_at(point, axes);
  const ArcSystem::Solution best = solve(system, tuning.arcs.gradient_tolerance);
  const ArcSystem::Gradients gradients = system.gradients(best.coefficients);
  const Vector pull = model_.pixels->back_project(best.residual);
  Quadratic model{best.value / noise(),
                  {},
                  pool != nullptr ? curvature(*pool, system, gradients, axes) : Matrix()};
  for (const std::size_t axis : axes) {
    model.gradient.push_back(-2 * dot(pull, system.sky_change(gradients, axis)) / noise());
  }
  return model;
}

}  // namespace lenstile
