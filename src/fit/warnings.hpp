#pragma once

#include "fit/stage.hpp"

/// Reasons to doubt a finished fit.
namespace lenstile {

/// Of any other basin that is far from the best and nearly as good. Collective.
void warn_of_modes(Evaluator& evaluator, const Parameters& parameters, const Target& target,
                   FitState& state);
void warn_of_edges(const Parameters& parameters, FitState& state);

}  // namespace lenstile
