#pragma once

#include "fit/stage.hpp"
#include "lenstile/solve/evidence.hpp"
#include "search/marginal.hpp"

/// ln Z of a whole model. A fit's target leaves out whatever hardly changes with the lens.
namespace lenstile {

/// Stores the evidence among the state's figures. `of_pixels` is their −2 log likelihood under the
/// best lens, normalised, and with the source and the light marginalised. Collective.
void measure_evidence(Evaluator& evaluator, const Scene& scene, const Target& target,
                      Estimate of_pixels, FitState& state);

/// With the target's own ln Z from a sampler, if there is one. NaN for a state that has none.
LogEvidence model_evidence(const FitState& state, const std::optional<LogEvidence>& sampled = {});

}  // namespace lenstile
