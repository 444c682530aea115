#pragma once

#include "lenstile/search/global_search.hpp"
#include "likelihood/grid/forward_model.hpp"

/// The global stage of a fit. A lens too weak to make several images lets a free source copy the
/// data, and the basin of such lenses is far wider than the true one's. Two things keep the search
/// out of it: a source of few pixels that follows the arcs, and a cap on how far apart they may
/// land.
namespace lenstile {

/// χ² after a few iterations on such a source, with the light's shape held. It sets the model's
/// arcs and grids. Collective.
Cost coarse_cost(ForwardModel& model, const Vector& light_point,
                 std::span<const GridRequest> requests, double position_scale);

/// The best few basins under a tight cap, a loose one and none, since a field full of sources has
/// no lens that focuses it.  Collective on the pool.
std::vector<Candidate> coarse_search(Evaluator& evaluator, ForwardModel& model,
                                     const Domain& domain, const Cost& cost,
                                     const GlobalOptions& options);

}  // namespace lenstile
