#include "analysis/point_errors.hpp"

#include "fit/missing_mass.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {
namespace {

Matrix lensing_errors(const Parameters& parameters, const PointLens& lens, ConstValues point,
                      const Matrix& covariance) {
  if (covariance.rows == 0) {
    return {};
  }
  const auto figures_at = [&](ConstValues at) {
    Matrix figures(2, 0);
    for (const LensedPoint& one : lens.predict(at)) {
      for (std::size_t i = 0; i < one.images.size(); ++i) {
        figures.append_column(
            Vector{one.magnifications[i], one.delays.empty() ? 0 : one.delays[i]});
      }
    }
    return figures;
  };
  Matrix errors = figures_at(point);
  Matrix derivatives(covariance.rows, errors.values.size());
  for (const std::size_t axis : parameters.searched().free_axes()) {
    Vector moved(point.begin(), point.end());
    const double step = point[axis] < 0.5 ? 1e-5 : -1e-5;
    moved[axis] += step;
    const Vector there = figures_at(moved).values;
    for (std::size_t k = 0; k < there.size(); ++k) {
      derivatives(axis, k) =
          (there[k] - errors.values[k]) / (step * parameters.free()[axis].derivative(point[axis]));
    }
  }
  const Matrix weighted = product(covariance, derivatives);
  for (std::size_t k = 0; k < derivatives.columns; ++k) {
    errors.values[k] = std::sqrt(std::max(dot(derivatives.column(k), weighted.column(k)), 0.0));
  }
  return errors;
}

}  // namespace

Matrix point_errors(const Scene& scene, const FitState& state, const std::vector<Point>& places,
                    ConstValues point, const Matrix& covariance) {
  if (!scene.points || scene.points->sources.empty()) {
    return {};
  }
  if (state.missing_mass.empty()) {
    return lensing_errors(scene.parameters, PointLens(scene, places), point, covariance);
  }
  const Scene whole = with_free_missing_mass(scene, state);
  const std::vector<FreeParameter>& free = whole.parameters.free();
  const ConstValues best = ConstValues(state.best()).first(free.size());
  Matrix own(free.size(), free.size());
  for (std::size_t j = 0; j < free.size(); ++j) {
    for (std::size_t i = 0; i < free.size(); ++i) {
      own(i, j) =
          state.covariance(i, j) * free[i].derivative(best[i]) * free[j].derivative(best[j]);
    }
  }
  return lensing_errors(whole.parameters, PointLens(whole, places), best, own);
}

}  // namespace lenstile
