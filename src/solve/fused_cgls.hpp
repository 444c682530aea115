#pragma once

#include <petscksp.h>

#include <functional>

#include "lenstile/core/dense.hpp"

/// A PETSc solver with the iterates of KSPCGLS and one reduction for each, where that has two. The
/// matrix is applied to the gradient, and its product with the direction follows by recurrence, as
/// in the conjugate gradients of Chronopoulos & Gear (1989).
namespace lenstile {

inline constexpr const char* fused_cgls = "fusedcgls";

struct FusedContext {
  /// χ² is over these first rows of this rank.
  std::size_t data_rows = 0;
  /// Sums its argument, which starts with χ², over the ranks. It runs just before each iterate is
  /// judged, so the caller's own sums can travel in the same message.
  std::function<void(Values)> reduce;
};

/// The solver starts from zero, and takes a `FusedContext` as its application context.
PetscErrorCode register_fused_cgls();

}  // namespace lenstile
