#include "analysis/point_errors.hpp"

namespace lenstile {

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

}  // namespace lenstile
