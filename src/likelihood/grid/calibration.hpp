#pragma once

#include "lenstile/search/evaluator.hpp"
#include "likelihood/grid/forward_model.hpp"

namespace lenstile {

/// What is measured at one lens and then held while its neighbours are compared.
struct Calibration {
  /// The lens light that was taken off to find the arcs.
  Vector light_point;
  Vector amplitudes;
  std::vector<GridRule> rules;
  SourcePrior prior = {};
  /// The lens, if one was measured. Its source is the start for those of its neighbours.
  Vector point = {};
  double lambda = 0;
  /// Of the noise in units of σ², and the factor by which its correlations weaken the data.
  double variance = 1;
  double correlation = 1;
  /// −2 log evidence with the noise's scale left free and a charge on the source's size, for
  /// comparing the calibrations of one call.
  double score = 0;
};

/// Whether the grids are so large that no solve should be made on the chance that it helps.
bool is_expensive(std::span<const GridRule> rules);

/// Sizes the source grids for a lens, and gives it to the model. Lens light fitted alone takes in
/// some of the arcs, so it is fitted again with a source, and the grids sized again. Collective.
Calibration settle_grids(ForwardModel& model, ConstValues point, ConstValues light_point,
                         std::span<const GridRequest> requests);

struct CalibrationOptions {
  std::vector<GridRequest> requests;
  std::vector<SourcePrior> priors;
  /// Empty: each point's own.
  std::optional<Vector> light_point = {};
  /// Empty: from the evidence.
  std::optional<double> lambda = {};
};

/// The same, with λ and the noise, for each prior at each point. Collective on the pool.
std::vector<Calibration> calibrate(Evaluator& evaluator, ForwardModel& model, const Points& points,
                                   const CalibrationOptions& options);

void adopt(ForwardModel& model, const Calibration& calibration);

}  // namespace lenstile
