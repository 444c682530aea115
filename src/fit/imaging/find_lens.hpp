#pragma once

#include "fit/stage.hpp"

namespace lenstile {

/// The stages that end with the light's shape, the neighbours, and a few basins whose points hold
/// clumps. The scene and the options must outlive them.
std::vector<Stage> finding_stages(const Scene& scene, const SearchOptions& options);

/// All of those at once, for a scene with no listed images.
FitState find_lens(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator);

/// Takes the lens as given, and finds the light's shape and the clumps.
void find_clumps(const Scene& scene, Evaluator& evaluator, FitState& state);

/// The state's best lens, with clumps grown afresh in one band. Collective.
Vector with_new_clumps(const Communicator& comm, const Scene& scene, const FitState& state,
                       std::size_t band);
/// The light's point, with a band's images moved onto the galaxy. Collective.
Vector pointed_by_light(const Communicator& comm, const Scene& scene, const FitState& state,
                        std::size_t band);
/// For a lens that has clumps, the neighbours that the state lacks. It works on this rank alone.
Vector further_neighbours(const Scene& scene, const FitState& state, std::size_t band);

}  // namespace lenstile
