#include "fit/model_evidence.hpp"

#include "fit/imaging/band_model.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {

void measure_evidence(Evaluator& evaluator, const Scene& scene, const Target& target,
                      Estimate of_pixels, FitState& state) {
  double of_positions =
      scene.positions
          ? PositionsTerm(scene, Miss::exact).marginal_cost(state.best(), state.position_scale)
          : 0;
  if (has_point_measurements(scene)) {
    of_positions += PointsTerm(scene, point_places(scene, state)).marginal_cost(state.best());
  }
  const double in_target = state.basins.front().value - target.domain.prior_cost(state.best());
  const LogEvidence own = laplace_evidence(evaluator, target.domain, target.cost, state.optimum());
  const Vector figures = evaluator.pool().world().from_root(
      {own.value, own.error, (in_target - of_pixels.value - of_positions) / 2,
       of_pixels.error / 2});
  state.figures["evidence"] = figures[0];
  state.figures["evidence_error"] = figures[1];
  state.figures["evidence_offset"] = figures[2];
  state.figures["evidence_offset_error"] = figures[3];
}

LogEvidence model_evidence(const FitState& state, const std::optional<LogEvidence>& sampled) {
  const std::map<std::string, double>& figures = state.figures;
  if (!figures.contains("evidence")) {
    return {std::nan(""), std::nan("")};
  }
  const LogEvidence own =
      sampled.value_or(LogEvidence{figures.at("evidence"), figures.at("evidence_error")});
  return {own.value + figures.at("evidence_offset"),
          std::hypot(own.error, figures.at("evidence_offset_error"))};
}

}  // namespace lenstile
