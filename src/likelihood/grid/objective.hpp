#pragma once

#include "lenstile/model/search_options.hpp"
#include "likelihood/grid/calibration.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

struct CostOptions {
  Objective objective = Objective::penalised;
  /// As in SearchOptions.
  int iterations = 0;
  int probes = 0;
  /// The light keeps the calibration's shape.
  bool frozen_light = false;
  /// The factor on the errors of any positions.
  double position_scale = 1;
  /// Of each solve, as for Descent::run.
  double tolerance = 1e-6;
};

struct GridCost : SmoothCost {
  /// The least χ² + λ‖H s‖² under a lens. Empty for an objective with no λ. Collective on a group,
  /// and it may give the model that lens.
  Cost penalised_chi2;
};

/// The cost of a lens from the pixels and any positions, with the source and the light's amplitudes
/// solved for. The model must have adopted the calibration.
GridCost lens_cost(ForwardModel& model, const Calibration& calibration, const CostOptions& options);

}  // namespace lenstile
