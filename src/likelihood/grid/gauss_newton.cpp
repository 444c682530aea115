#include "likelihood/grid/gauss_newton.hpp"

#include <utility>

namespace lenstile {

Straddle::Straddle(const Domain& domain, ConstValues point, std::size_t axis)
    : below(point.begin(), point.end()), above(below) {
  constexpr double half_step = span / 2;
  const double middle =
      domain.axes[axis].periodic ? point[axis] : std::clamp(point[axis], half_step, 1 - half_step);
  below[axis] = middle - half_step;
  above[axis] = middle + half_step;
}

Quadratic gauss_newton(TaskPool& pool, const Domain& domain, std::size_t rows,
                       const std::function<Derivative(std::size_t axis)>& derive) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Matrix columns = pool.map(axes.size(), rows + 2, [&](std::size_t k, Values column) {
    const Derivative derivative = derive(axes[k]);
    std::ranges::copy(derivative.jacobian, column.begin());
    column[rows] = derivative.value;
    column[rows + 1] = derivative.gradient;
  });
  Quadratic model;
  for (std::size_t k = 0; k < axes.size(); ++k) {
    model.value = std::exchange(columns(rows, k), 0);
    model.gradient.push_back(std::exchange(columns(rows + 1, k), 0));
  }
  model.curvature = gram(columns);
  pool.group().sum(model.curvature.values);
  return model;
}

}  // namespace lenstile
