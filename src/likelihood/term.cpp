#include "likelihood/term.hpp"

#include "core/require.hpp"

namespace lenstile {

Quadratic Term::differentiate(const Domain& domain, ConstValues point) {
  TaskPool alone(Communicator::self(), 1);
  return linearise(alone, domain, point);
}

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
  const auto sum = [terms = terms_](const Domain& domain, const auto& model_of) {
    const std::size_t axes = domain.free_axes().size();
    Quadratic total{0, Vector(axes), Matrix(axes, axes)};
    for (const auto& [term, weight] : terms) {
      const Quadratic model = model_of(*term);
      require(model.gradient.size() == axes, "a term's slope along each free axis");
      total.value += weight * model.value;
      add_scaled(total.gradient, weight, model.gradient);
      add_scaled(Values(total.curvature.values).first(model.curvature.values.size()), weight,
                 model.curvature.values);
    }
    return total;
  };
  SmoothCost cost{value, [sum](TaskPool& pool, const Domain& domain, ConstValues point) {
                    return sum(domain,
                               [&](Term& term) { return term.linearise(pool, domain, point); });
                  }};
  cost.expect = [terms = terms_](const Points& points) {
    for (const auto& term : terms) {
      term.first->expect(points);
    }
  };
  cost.is_expensive =
      std::ranges::any_of(terms_, [](const auto& term) { return term.first->is_expensive(); });
  if (std::ranges::all_of(terms_,
                          [](const auto& term) { return term.first->has_quick_gradient(); })) {
    cost.differentiate = [sum](const Domain& domain, ConstValues point) {
      return sum(domain, [&](Term& term) { return term.differentiate(domain, point); });
    };
    cost.differentiate_roughly = [sum](const Domain& domain, ConstValues point) {
      return sum(domain, [&](Term& term) { return term.differentiate_roughly(domain, point); });
    };
  }
  return cost;
}

Quadratic least_squares_model(ConstValues residual, const Matrix& jacobian) {
  require(residual.size() == jacobian.rows, "a row of the Jacobian for each residual");
  Quadratic model{dot(residual, residual), Vector(jacobian.columns), gram(jacobian)};
  transposed_product(jacobian, residual, model.gradient);
  scale(model.gradient, 2);
  return model;
}

}  // namespace lenstile
