#pragma once

#include "likelihood/term.hpp"

namespace lenstile {

/// A slowly changing cost, to first order about one point, where it is zero. It levels off at
/// ±`bound`, since far away the gradient says nothing.
class LinearTerm : public Term {
 public:
  /// The gradient is along the domain's free axes.
  LinearTerm(Domain domain, Vector about, ConstValues gradient, double bound);

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;

 private:
  Domain domain_;
  Vector about_;
  /// By each axis.
  Vector derivatives_;
  double bound_;
};

}  // namespace lenstile
