#include "fit/grid/grid_models.hpp"

#include <numeric>

#include "core/tuning.hpp"
#include "solve/held_occam.hpp"
#include "solve/normal_solver.hpp"

namespace lenstile {

Domain GridModels::lens_domain(const FitState& state) const {
  return lensing_domain(scene_.parameters, state.light_point);
}

Domain GridModels::domain(const FitState& state) const {
  return scene_.parameters.searched(state.light_point);
}

ForwardModel& GridModels::fine(TaskPool& pool) {
  if (!fine_ || fine_->comm().handle() != pool.group().handle()) {
    last_cost_.reset();
    light_.clear();
    fine_.emplace(pool.group(), scene_, Resolution::full(scene_));
  }
  return *fine_;
}

ForwardModel GridModels::rough(TaskPool& pool, const FitState& state, int binning) {
  ForwardModel& full = fine(pool);
  ForwardModel model(full.comm(), scene_, Resolution::rough(scene_, binning));
  if (!scene_.first().lights.empty()) {
    if (full.comm().any(light_.empty())) {
      full.shape_light(state.light_point);
      light_ = full.light(state.light_point, full.projection().amplitudes(full.data()));
    }
    model.subtract_light(full, light_);
  }
  return model;
}

std::vector<SourcePrior> GridModels::last_priors() const {
  const bool has_prior =
      options_.objective != Objective::chi2 && options_.objective != Objective::gcv;
  if (!has_prior || options_.envelope == 0 || (!options_.envelope && options_.lambda)) {
    return plain_prior();
  }
  std::vector<SourcePrior> priors;
  for (const double steepness :
       options_.envelope ? Vector{*options_.envelope} : Vector{1, 3, 5, 8}) {
    priors.push_back({options_.enveloped_regularisation, steepness});
  }
  return priors;
}

GridCost GridModels::calibrated_at(Evaluator& evaluator, const FitState& state, const Vector& point,
                                   std::vector<SourcePrior> priors, Objective objective) {
  ForwardModel& model = fine(evaluator.pool());
  last_cost_.reset();
  calibration_ = std::ranges::min(
      calibrate(evaluator, model, {point},
                {scene_.grid_requests(), std::move(priors), std::nullopt, options_.lambda}),
      {}, &Calibration::score);
  adopt(model, calibration_);
  const double probes =
      calibration_.prior.envelope > 0 ? tuning.grid.enveloped_probes : tuning.grid.probes;
  return lens_cost(model, calibration_,
                   {.objective = objective,
                    .iterations = options_.iterations,
                    .probes = options_.probes.value_or(static_cast<int>(probes)),
                    .position_scale = state.position_scale});
}

Target GridModels::last_target(Evaluator& evaluator, const FitState& state) {
  fine(evaluator.pool());
  if (!last_cost_ || last_cost_->first != state.anchor) {
    const GridCost cost =
        calibrated_at(evaluator, state, state.anchor, last_priors(), options_.objective);
    last_cost_ = {state.anchor, cost};
  }
  return {domain(state), last_cost_->second};
}

Estimate GridModels::marginal_cost(Evaluator& evaluator, const FitState& state) {
  const Vector figures = evaluator.remember(state.best(), [&] {
    ForwardModel& model = fine(evaluator.pool());
    model.shape_light(state.best());
    model.set_lens(state.best(), true);
    const Problem problem = model.problem();
    const std::size_t probes = problem.unknown_count() < 20000 ? 16 : 2;
    const Cost penalised_chi2 = last_cost_ ? last_cost_->second.penalised_chi2 : Cost();
    // The first task solves, and each of the others is a probe.
    Vector found =
        evaluator.pool()
            .map_alike(1 + probes, 1,
                       [&](std::size_t k, Values answer) {
                         if (k == 0 && penalised_chi2) {
                           answer[0] = penalised_chi2(state.best());
                           return;
                         }
                         System system(problem, calibration_.lambda, true);
                         if (k > 0) {
                           answer[0] = occam_penalty(system, {.seed = k}).value;
                           return;
                         }
                         answer[0] = solve_normal_equations(
                                         system, system.right_hand_side(problem.data), 2000, 1e-6)
                                         .cost;
                       })
            .values;
    const Values occams = Values(found).subspan(1);
    const auto count = static_cast<double>(probes);
    const double occam = std::accumulate(occams.begin(), occams.end(), 0.0) / count;
    add_scaled(occams, -occam, Vector(probes, 1));
    Vector sums{0, static_cast<double>(model.weights().size())};
    for (const double weight : model.weights()) {
      sums[0] -= 2 * std::log(weight);
    }
    model.comm().sum(sums);
    const auto [log_variances, pixels] = std::pair{sums[0], sums[1]};
    const double of_light = static_cast<double>(problem.nuisance.rank()) * std::log(pixels);
    return Vector{pixels * (1 + std::log(2 * std::numbers::pi * found.front() / pixels)) +
                      log_variances + of_light + occam,
                  std::hypot(std::sqrt(dot(occams, occams) / (count * (count - 1))),
                             quadrature_tolerance(problem))};
  });
  return {figures[0], figures[1]};
}

}  // namespace lenstile
