#pragma once

#include "lenstile/io/job.hpp"

/// What a fit will take, from the sizes of its parts and the runs of benchmarks/estimates.py.
namespace lenstile {

struct FitEstimate {
  double seconds = 0;
  /// On each rank.
  double megabytes = 0;
};

/// For positions alone, for tied sources, or for a galaxy with no grid.
FitEstimate estimate_fit(const Job& job, int ranks);

/// For a source on a grid, from the counts of products in typical searches.
double grid_fit_seconds(const Scene& scene, const SearchOptions& search,
                        double seconds_an_iteration);
/// On each rank, beyond what an inversion takes.
double grid_fit_megabytes(const Scene& scene, int ranks);

}  // namespace lenstile
