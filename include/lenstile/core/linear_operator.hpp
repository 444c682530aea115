#pragma once

#include <cstddef>
#include <span>

namespace lenstile {

using Values = std::span<double>;
using ConstValues = std::span<const double>;

/// A matrix known by its products. Sizes and vectors are this rank's part; products are collective.
class LinearOperator {
 public:
  virtual ~LinearOperator() = default;
  virtual std::size_t rows() const = 0;
  virtual std::size_t columns() const = 0;
  /// y = A x
  virtual void apply(ConstValues x, Values y) = 0;
  /// x = Aᵀ y
  virtual void adjoint(ConstValues y, Values x) = 0;
  /// y = AᵀA x. False if the operator has no quicker way to that than its two products.
  virtual bool apply_normal(ConstValues /*x*/, Values /*y*/) { return false; }
  /// A rough diagonal of AᵀA for preconditioning. False if the operator has none to offer.
  virtual bool normal_diagonal(Values /*diagonal*/) { return false; }
};

}  // namespace lenstile
