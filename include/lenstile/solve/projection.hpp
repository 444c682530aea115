#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// P = I − Q Qᵀ, which removes a few distributed columns from a vector. Solving for the source
/// under P fits their amplitudes exactly at every iteration. All calls but `rank` are collective.
class Projection {
 public:
  /// Columns that repeat others are dropped.
  Projection(Communicator comm, Matrix columns);

  std::size_t rank() const { return basis_.columns; }
  /// y = P y
  void remove(Values y) const;
  /// The least-squares amplitudes of the original columns.
  Vector amplitudes(ConstValues y) const;

 private:
  Matrix whitening(const Matrix& columns) const;

  Communicator comm_;
  Matrix basis_;
  /// basis = columns · mixing
  Matrix mixing_;
  mutable Vector coefficients_;
};

}  // namespace lenstile
