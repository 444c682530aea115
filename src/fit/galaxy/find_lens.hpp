#pragma once

#include "fit/stage.hpp"

namespace lenstile {

/// The stages that end with the light's shape, the neighbours, and a few basins whose points hold
/// clumps. The scene and the options must outlive them.
std::vector<Stage> finding_stages(const Scene& scene, const SearchOptions& options);

/// Takes the lens as given, and finds the light's shape and the clumps.
void find_clumps(const Scene& scene, Evaluator& evaluator, FitState& state);

/// The state's best lens, with clumps that are grown afresh under it. On this rank alone.
Vector with_new_clumps(const Scene& scene, const FitState& state);

}  // namespace lenstile
