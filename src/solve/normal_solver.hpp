#pragma once

#include "lenstile/solve/system.hpp"

namespace lenstile {

struct Minimum {
  Vector source;
  /// b − A z, over the data and then the regulariser.
  Vector residual;
  /// χ² + λ‖H s‖²
  double cost;
};

/// Conjugate gradients on AᵀA, from a zero source. The steps and the stop are those of
/// `Descent::run`, but no residual is kept between steps, which halves the memory that each one
/// reads. Collective.
Minimum solve_normal_equations(System& system, Vector right_hand_side, int most, double tolerance);

}  // namespace lenstile
