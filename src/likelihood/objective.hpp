#pragma once

#include "lenstile/model/search_options.hpp"
#include "lenstile/search/polish.hpp"
#include "likelihood/calibration.hpp"

namespace lenstile {

/// Over the cost of any real lens. One that is ruled out without an inversion costs a multiple of
/// this.
inline constexpr double rejected = 1e15;

struct CostOptions {
  Objective objective = Objective::penalised;
  /// As in SearchOptions.
  int iterations = 0;
  int probes = 0;
  /// The light keeps the calibration's shape.
  bool frozen_light = false;
};

/// The cost of a lens, with the source and the light's amplitudes solved for. The model must have
/// adopted the calibration.
SmoothCost lens_cost(ForwardModel& model, const Calibration& calibration,
                     const CostOptions& options);

/// The χ² of the lens light alone.
SmoothCost light_cost(ForwardModel& model);

/// Fits the light's shape with no source, and returns the priors' centre with that shape.
/// Collective.
Vector fit_light_shape(Evaluator& evaluator, ForwardModel& model, std::uint64_t seed);

}  // namespace lenstile
