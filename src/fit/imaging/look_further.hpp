#pragma once

#include "fit/stage.hpp"

namespace lenstile {

/// Takes a state whose lens was sought within the first band's mask. Unless that one is sure, it
/// is sought in the other bands and in the widest mask, and the best counter-image decides. The
/// mask is then widened to hold the arcs. The basins keep their clumps only if nothing has changed.
void look_further(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator,
                  FitState& state);

}  // namespace lenstile
