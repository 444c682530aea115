#pragma once

#include <functional>
#include <memory>

#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// PETSc's preconditioned conjugate gradients, for a symmetric system of which each rank holds some
/// unknowns. Its PETSc options have the prefix `source_`. All calls are collective.
class ConjugateGradients {
 public:
  /// Sets this rank's part of a product, from its part of a vector.
  using Product = std::function<void(ConstValues, Values)>;
  /// With the preconditioner M, rᵀ M r is about what is still to be gained. A solve ends when that
  /// is under `absolute`, or `relative` times what it was.
  struct Limits {
    double absolute = 0;
    double relative = 0;
    int iterations = 0;
  };

  ConjugateGradients(const Communicator& comm, std::size_t own_unknowns);

  /// From zero. Returns the number of iterations.
  int solve(const Product& matrix, const Product& preconditioner, ConstValues right,
            Values solution, Limits limits) const;

 private:
  struct Petsc;
  std::shared_ptr<Petsc> petsc_;
};

}  // namespace lenstile
