#pragma once

#include "analysis/cluster_figures.hpp"
#include "analysis/predictions.hpp"
#include "io/summary.hpp"

namespace lenstile {

/// Everything under `positions` but the free redshifts, which are parameters.
void add_positions(Summary& summary, const Job& job, const ImageReport& report,
                   const std::vector<std::vector<ImageErrors>>& errors);
void add_left_out(Summary& summary, const Scene& scene, const LeftOutFigures& figures);
void add_mass_profile(Summary& summary, const Job& job, const MassProfile& profile);
nlohmann::ordered_json prediction_entry(const Job& job, const Prediction& made);

/// For a scene with point sources. Where nothing is `fitted`, their first measurements stand.
/// `errors` are from `point_errors`, or empty.
void add_points(Summary& summary, const Job& job, ConstValues point,
                const Reconstruction::PointFigures& fitted, const Matrix& errors);
/// For a scene with a section `cosmology`: whichever of H₀ and the time-delay distance follows from
/// the other.
void add_distance(Summary& summary, const Scene& scene, ConstValues point,
                  const Matrix& covariance);

}  // namespace lenstile
