#pragma once

#include <petscksp.h>

#include <functional>

#include "lenstile/core/dense.hpp"

/// A PETSc solver with the iterates of KSPCGLS and one reduction for each, where that has two. The
/// matrix is applied to the gradient, and its product with the direction follows by recurrence, as
/// in the conjugate gradients of Chronopoulos & Gear (1989).
namespace lenstile {

inline constexpr const char* fused_cgls = "fusedcgls";

/// Sums its argument over the ranks. It runs just before each iterate is judged, so the caller's
/// own sums can travel in the same message.
using Reduction = std::function<void(Values)>;

/// The solver starts from zero, and takes a `Reduction` as its application context.
PetscErrorCode register_fused_cgls();

}  // namespace lenstile
