#include "likelihood/term.hpp"

#include "core/require.hpp"

namespace lenstile {

Posterior& Posterior::add(std::shared_ptr<Term> term, double weight) {
  require(term && weight > 0, "a term with a positive weight");
  terms_.emplace_back(std::move(term), weight);
  return *this;
}

Score Posterior::evaluate(ConstValues point) const {
  Score total;
  for (const auto& [term, weight] : terms_) {
    const Score score = term->evaluate(point);
    if (!score.feasible) {
      return score;
    }
    total.value += weight * score.value;
    total.converged = total.converged && score.converged;
  }
  return total;
}

SmoothCost Posterior::cost() const {
  const auto value = [posterior = *this](ConstValues point) {
    const Score score = posterior.evaluate(point);
    return score.feasible ? score.value : rejected * (1 + score.value);
  };
  const auto linearise = [terms = terms_](TaskPool& pool, const Domain& domain, ConstValues point) {
    const std::size_t axes = domain.free_axes().size();
    Quadratic total{0, Vector(axes), Matrix(axes, axes)};
    for (const auto& [term, weight] : terms) {
      const Quadratic model = term->linearise(pool, domain, point);
      require(model.gradient.size() == axes, "a term's slope along each free axis");
      total.value += weight * model.value;
      add_scaled(total.gradient, weight, model.gradient);
      add_scaled(total.curvature.values, weight, model.curvature.values);
    }
    return total;
  };
  return {value, linearise};
}

Quadratic least_squares_model(ConstValues residual, const Matrix& jacobian) {
  require(residual.size() == jacobian.rows, "a row of the Jacobian for each residual");
  Quadratic model{dot(residual, residual), Vector(jacobian.columns), gram(jacobian)};
  transposed_product(jacobian, residual, model.gradient);
  scale(model.gradient, 2);
  return model;
}

}  // namespace lenstile
