#pragma once

#include "lenstile/search/polish.hpp"
#include "likelihood/grid/forward_model.hpp"

namespace lenstile {

/// The χ² of the lens light alone.
SmoothCost light_cost(ForwardModel& model);

/// Fits the light's shape with no source, and returns the priors' centre with that shape.
/// Collective.
Vector fit_light_shape(Evaluator& evaluator, ForwardModel& model, std::uint64_t seed);

}  // namespace lenstile
