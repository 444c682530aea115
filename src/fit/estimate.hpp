#pragma once

#include "lenstile/model/fit.hpp"

/// What a fit will take. Its time is one timed evaluation, times a count that follows from the
/// search's settings. A search stops when it has settled, so that is only an order of magnitude.
namespace lenstile {

/// For positions alone, for tied sources, or for a galaxy with no grid. It works on this rank.
double fit_seconds(const Scene& scene, const SearchOptions& search, int ranks);

/// For a source on a grid, in iterations of an inversion at full resolution.
double grid_fit_products(const Scene& scene, const SearchOptions& search);

/// On each rank. For a source on a grid, it is what comes on top of an inversion.
double fit_megabytes(const Scene& scene, int ranks);

}  // namespace lenstile
