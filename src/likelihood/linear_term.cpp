#include "likelihood/linear_term.hpp"

#include <cmath>

namespace lenstile {

LinearTerm::LinearTerm(Domain domain, Vector about, ConstValues gradient, double bound)
    : domain_(std::move(domain)),
      about_(std::move(about)),
      derivatives_(domain_.size()),
      bound_(bound) {
  for (std::size_t k = 0; const std::size_t axis : domain_.free_axes()) {
    derivatives_[axis] = gradient[k++];
  }
}

Score LinearTerm::evaluate(ConstValues point) {
  double rise = 0;
  for (const std::size_t axis : domain_.free_axes()) {
    rise += derivatives_[axis] * domain_.offset(axis, about_[axis], point[axis]);
  }
  return {bound_ * std::tanh(rise / bound_)};
}

Quadratic LinearTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  Quadratic model{evaluate(point).value, {}, {}};
  for (const std::size_t axis : domain.free_axes()) {
    model.gradient.push_back(derivatives_[axis] * (1 - std::pow(model.value / bound_, 2)));
  }
  return model;
}

}  // namespace lenstile
