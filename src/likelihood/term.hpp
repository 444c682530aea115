#pragma once

#include <memory>

#include "lenstile/search/polish.hpp"

namespace lenstile {

/// What one kind of data says of a lens.
struct Score {
  /// −2 log likelihood or, if the lens is not feasible, how far it is from being so.
  double value = 0;
  bool feasible = true;
  /// Whether the term's own solver finished.
  bool converged = true;
};

/// One factor of the likelihood. Its answers depend on the point alone.
class Term {
 public:
  virtual ~Term() = default;
  /// As in SmoothCost.
  virtual void expect(const Points& /*points*/) {}
  /// Collective on one group of ranks.
  virtual Score evaluate(ConstValues point) = 0;
  /// The value with its gradient and Gauss–Newton curvature over the domain's free axes.
  /// Collective on the pool.
  virtual Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) = 0;
  /// Whether it has `differentiate`: the value and the gradient alone, for the price of a few
  /// values.
  virtual bool has_quick_gradient() const { return true; }
  /// As in SmoothCost.
  virtual bool is_expensive() const { return false; }
  /// Collective on one group. As it stands, it suits a term that each rank works out alone.
  virtual Quadratic differentiate(const Domain& domain, ConstValues point);
  /// As in SmoothCost.
  virtual Quadratic differentiate_roughly(const Domain& domain, ConstValues point) {
    return differentiate(domain, point);
  }
};

/// Over the cost of any real lens. One that is not feasible costs a multiple of this.
inline constexpr double rejected = 1e15;

/// A sum of terms. The priors belong to the Domain, and the search adds them.
class Posterior {
 public:
  /// A term of weight w counts as if its errors were 1/√w times as large. Add cheap terms first,
  /// since one that is not feasible spares the rest.
  Posterior& add(std::shared_ptr<Term> term, double weight = 1);

  Score evaluate(ConstValues point) const;
  SmoothCost cost() const;

 private:
  std::vector<std::pair<std::shared_ptr<Term>, double>> terms_;
};

/// ‖residual‖² to second order, given the residual's derivative by each axis as a column.
Quadratic least_squares_model(ConstValues residual, const Matrix& jacobian);

}  // namespace lenstile
