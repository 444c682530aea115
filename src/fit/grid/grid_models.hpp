#pragma once

#include "fit/stage.hpp"
#include "lenstile/solve/evidence.hpp"
#include "likelihood/grid/objective.hpp"

namespace lenstile {

/// The forward models and costs that the stages of a fit on source grids share. They are made from
/// the state when first needed, and kept. All calls are collective on the pool.
class GridModels {
 public:
  GridModels(const Scene& scene, const SearchOptions& options) : scene_(scene), options_(options) {}

  const Scene& scene() const { return scene_; }
  const SearchOptions& options() const { return options_; }
  /// The lens alone, and all that is searched.
  Domain lens_domain(const FitState& state) const;
  Domain domain(const FitState& state) const;

  ForwardModel& fine(TaskPool& pool);
  /// Binned, with the light taken off.
  ForwardModel rough(TaskPool& pool, const FitState& state, int binning);

  std::vector<SourcePrior> plain_prior() const { return {{options_.regularisation}}; }
  /// Those among which the evidence chooses for the last stages.
  std::vector<SourcePrior> last_priors() const;

  /// At full resolution, under the best of the priors.
  GridCost calibrated_at(Evaluator& evaluator, const FitState& state, const Vector& point,
                         std::vector<SourcePrior> priors, Objective objective);
  /// The same for the last stages, at the state's anchor.
  Target last_target(Evaluator& evaluator, const FitState& state);
  /// Of the cost that was made last.
  const Calibration& calibration() const { return calibration_; }
  /// For `measure_evidence`, under the last target, and with the noise's scale at its best.
  Estimate marginal_cost(Evaluator& evaluator, const FitState& state);

 private:
  const Scene& scene_;
  const SearchOptions& options_;
  std::optional<ForwardModel> fine_;
  Vector light_;
  Calibration calibration_;
  std::optional<std::pair<Vector, GridCost>> last_cost_;
};

}  // namespace lenstile
