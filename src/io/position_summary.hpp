#pragma once

#include "io/summary.hpp"
#include "likelihood/image_report.hpp"

namespace lenstile {

/// Everything under `positions` but the free redshifts, which are parameters.
void add_positions(Summary& summary, const Job& job, const ImageReport& report);

/// For a scene with point sources. Where nothing is `fitted`, their first measurements stand.
void add_points(Summary& summary, const Job& job, ConstValues point,
                const Reconstruction::PointFigures& fitted);
/// For a scene with a section `cosmology`: whichever of H₀ and the time-delay distance follows from
/// the other. `errors` is empty, or has one for each axis.
void add_distance(Summary& summary, const Scene& scene, ConstValues point, ConstValues errors);

}  // namespace lenstile
