#pragma once

#include "fit/stage.hpp"

/// Reasons to doubt a finished fit.
namespace lenstile {

/// The axis on which another lens is furthest from the best, if that makes it a distinct one.
std::optional<std::size_t> parting_axis(const Parameters& parameters, const FitState& state,
                                        ConstValues other);

/// Of any other basin that is far from the best and nearly as good. Collective.
void warn_of_modes(Evaluator& evaluator, const Parameters& parameters, const Target& target,
                   FitState& state);
void warn_of_edges(const Parameters& parameters, FitState& state);

/// The same, given how far each basin after the first is behind it. Both set the figure "rival".
void warn_of_rivals(const Parameters& parameters, ConstValues margins, FitState& state);
/// For a state whose other basins have those margins as their values.
Vector margins_of(const FitState& state);
/// Sets the figure "distance_left": the length in σ of one more Newton step. Collective.
void measure_distance_left(Evaluator& evaluator, const Target& target, FitState& state);

}  // namespace lenstile
