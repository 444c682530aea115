#include "core/tuning.hpp"
#include "fit/grid/coarse_search.hpp"
#include "fit/grid/grid_models.hpp"
#include "fit/model_evidence.hpp"
#include "fit/warnings.hpp"
#include "likelihood/grid/light_cost.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {
namespace {

/// Rough stages place their own grids. Only where several sources share the image, so that the arcs
/// do not say whose they are, does a given grid keep its place and extent.
std::vector<GridRequest> rough_requests(const Scene& scene, double pixel_scale) {
  std::vector<GridRequest> requests(scene.sources.size());
  for (std::size_t k = 0; k < requests.size() && requests.size() > 1; ++k) {
    const GridRequest& given = scene.sources[k].grid;
    if (scene.sources[k].region || !given.is_complete()) {
      continue;
    }
    const double coarsening = std::clamp(0.5 * pixel_scale / *given.pixel_scale, 1.0,
                                         std::max(1.0, given.size->nx / 8.0));
    const auto fewer = [&](int n) { return static_cast<int>(std::ceil(n / coarsening)); };
    requests[k] = {Size{fewer(given.size->nx), fewer(given.size->ny)},
                   *given.pixel_scale * coarsening, given.x, given.y};
  }
  return requests;
}

std::vector<GridRequest> rough_requests(const ForwardModel& model) {
  return rough_requests(model.scene(), model.resolution().observation.grid.pixel_scale);
}

Points points_of(const std::vector<Candidate>& candidates) {
  Points points(candidates.size());
  std::ranges::transform(candidates, points.begin(), &Candidate::point);
  return points;
}

void keep_two_basins(FitState& state) {
  state.basins.resize(std::min<std::size_t>(state.basins.size(), 2));
}

/// Orders the basins by their evidence, and drops the twins and the hopeless.
void rank_basins(const GridModels& models, Evaluator& evaluator, FitState& state,
                 ForwardModel& model, const CalibrationOptions& options) {
  std::vector<Candidate>& basins = state.basins;
  if (basins.size() == 1) {
    return;
  }
  const std::vector<Calibration> calibrations =
      calibrate(evaluator, model, points_of(basins), options);
  const Posterior positions = position_terms(models.scene(), state.position_scale);
  Vector scores;
  for (std::size_t i = 0; i < basins.size(); ++i) {
    scores.push_back(calibrations[i].score + models.domain(state).prior_cost(basins[i].point) +
                     positions.cost().value(basins[i].point));
  }
  evaluator.pool().world().broadcast(scores);
  for (std::size_t i = 0; i < basins.size(); ++i) {
    basins[i].value = scores[i];
  }
  basins = distinct(std::move(basins), models.lens_domain(state), tuning.grid.twins);
  std::erase_if(basins, [limit = basins.front().value + tuning.grid.hopeless](
                            const Candidate& basin) { return basin.value > limit; });
}

void fit_light_alone(GridModels& models, Evaluator& evaluator, FitState& state) {
  state.light_point =
      fit_light_shape(evaluator, models.fine(evaluator.pool()), models.options().global.seed);
  state.basins = {{state.light_point}};
}

/// The basins that the state brings are kept if they have been scored, as the positions' have.
void take_basins(const Scene& scene, std::vector<Candidate> found, FitState& state) {
  refuse_unmet_positions(scene, found.front());
  std::ranges::copy_if(state.basins, std::back_inserter(found),
                       [](const Candidate& basin) { return std::isfinite(basin.value); });
  state.basins = std::move(found);
}

void search_binned(GridModels& models, Evaluator& evaluator, FitState& state) {
  ForwardModel model =
      models.rough(evaluator.pool(), state, coarsest_binning(models.scene().first().observation));
  const Cost cost =
      coarse_cost(model, state.light_point, rough_requests(model), state.position_scale);
  take_basins(
      models.scene(),
      coarse_search(evaluator, model, models.lens_domain(state), cost, models.options().global),
      state);
}

/// The optimiser alone, on the objective itself at full resolution.
void search_plainly(GridModels& models, Evaluator& evaluator, FitState& state) {
  const SearchOptions& options = models.options();
  evaluator.begin_stage("seed");
  const GlobalOptions one_generation{
      .particles = options.global.particles, .generations = 1, .seed = options.global.seed};
  const Cost rough = coarse_cost(models.fine(evaluator.pool()), state.light_point,
                                 rough_requests(models.scene(), 0), state.position_scale);
  const Candidate seed =
      global_search(evaluator, models.lens_domain(state), rough, one_generation).front();
  evaluator.begin_stage("swarm");
  GlobalOptions thorough = options.global;
  thorough.tolerance = options.polish ? thorough.tolerance : 1e-5;
  const SmoothCost cost =
      models.calibrated_at(evaluator, state, seed.point, models.plain_prior(), options.objective);
  std::vector<Candidate> found =
      global_search(evaluator, models.domain(state), cost.value, thorough);
  found.resize(std::min<std::size_t>(found.size(), 2));
  take_basins(models.scene(), std::move(found), state);
}

void refine(GridModels& models, Evaluator& evaluator, FitState& state, int binning) {
  ForwardModel model = models.rough(evaluator.pool(), state, binning);
  const CalibrationOptions rough{rough_requests(model), models.plain_prior(), state.light_point};
  const std::vector<Calibration> calibrations =
      calibrate(evaluator, model, points_of(state.basins), rough);
  for (std::size_t i = 0; i < state.basins.size() && models.options().polish; ++i) {
    adopt(model, calibrations[i]);
    // The next binning moves the lens anyway, by a χ² that grows with the number of pixels.
    const double gain =
        std::max(tuning.grid.early_gain, model.resolution().observation.used / 2000);
    const SmoothCost cost = lens_cost(
        model, calibrations[i],
        {.frozen_light = true, .position_scale = state.position_scale, .tolerance = 1e-6 * gain});
    state.basins[i] = polish(evaluator, models.lens_domain(state), cost, state.basins[i].point,
                             static_cast<int>(tuning.grid.rough_steps), gain);
  }
  rank_basins(models, evaluator, state, model, rough);
}

/// A parameter that light and lens share has a value from each. Both are tried.
void try_the_lights_place(const Parameters& parameters, FitState& state) {
  const std::vector<bool> moves_light = parameters.axes_of("light.");
  Candidate as_light = state.basins.front();
  for (std::size_t i = 0; i < moves_light.size(); ++i) {
    as_light.point[i] = moves_light[i] ? state.light_point[i] : as_light.point[i];
  }
  if (as_light.point != state.best()) {
    state.basins.push_back(as_light);
  }
}

void polish_basins(GridModels& models, Evaluator& evaluator, FitState& state) {
  const CalibrationOptions fine{models.scene().grid_requests(), models.plain_prior(), std::nullopt,
                                models.options().lambda};
  rank_basins(models, evaluator, state, models.fine(evaluator.pool()), fine);
  // With no rival and no prior to choose, the last stage can start from here.
  if (state.basins.size() == 1 && models.options().coarse_to_fine &&
      coarsest_binning(models.scene().first().observation) > 2 &&
      models.last_priors().front().envelope == 0) {
    return;
  }
  for (Candidate& basin : state.basins) {
    const SmoothCost cost = models.calibrated_at(evaluator, state, basin.point,
                                                 models.plain_prior(), Objective::penalised);
    basin = polish(evaluator, models.domain(state), cost, basin.point,
                   static_cast<int>(tuning.grid.fine_steps), tuning.grid.early_gain);
  }
  rank_basins(models, evaluator, state, models.fine(evaluator.pool()), fine);
}

/// If the calibration has to be made again after a restart, that is no step of the running stage.
Target target_of(GridModels& models, TaskPool& pool, const FitState& state) {
  Evaluator aside(pool);
  return models.last_target(aside, state);
}

void finish_polishing(GridModels& models, Evaluator& evaluator, FitState& state) {
  const bool polishes = models.options().polish;
  state.anchor = state.best();
  evaluator.begin_stage(models.last_priors().front().envelope > 0 ? "envelope" : "final");
  const Target target = models.last_target(evaluator, state);
  evaluator.begin_stage("final");
  state.take(
      polish(evaluator, target.domain, target.cost, state.best(),
             polishes ? static_cast<int>(tuning.grid.final_steps) : 0,
             std::max(tuning.grid.final_gain, 2e-6 * models.scene().first().observation.used)));
  const Calibration& calibration = models.calibration();
  state.lambda = calibration.lambda;
  state.envelope = calibration.prior.envelope;
  state.error_scale = std::sqrt(calibration.variance * calibration.correlation);
}

void walk_the_valley(GridModels& models, Evaluator& evaluator, FitState& state) {
  const Target target = target_of(models, evaluator.pool(), state);
  state.take(follow_valley(evaluator, target.domain, target.cost, state.optimum()));
}

void review(GridModels& models, Evaluator& evaluator, FitState& state) {
  const Scene& scene = models.scene();
  const Target target = target_of(models, evaluator.pool(), state);
  warn_of_modes(evaluator, scene.parameters, target, state);
  measure_distance_left(evaluator, target, state);
  warn_of_edges(scene.parameters, state);
  measure_evidence(evaluator, scene, target, models.marginal_cost(evaluator, state), state);
  ForwardModel& model = models.fine(evaluator.pool());
  model.set_lens(state.best());
  for (std::size_t k = 0; k < scene.sources.size(); ++k) {
    state.grids[scene.sources[k].section] = model.grids()[k];
  }
}

}  // namespace

Plan grid_plan(const Scene& scene, const SearchOptions& options) {
  const auto models = std::make_shared<GridModels>(scene, options);
  const auto with_models = [models](auto step) {
    return [=](Evaluator& evaluator, FitState& state) { step(*models, evaluator, state); };
  };
  const std::size_t lens_axes = models->lens_domain(first_state(scene)).free_axes().size();
  std::vector<Stage> stages{{"light", with_models(fit_light_alone), false}};
  if (scene.positions) {
    stages.push_back(position_search_stage(scene, options));
  }
  const bool positions_suffice =
      scene.positions &&
      PositionsTerm(scene, Miss::exact).constraints() > 2 * static_cast<double>(lens_axes);
  if (lens_axes > 0 && !positions_suffice) {
    stages.push_back({"swarm", with_models(options.coarse_to_fine ? search_binned : search_plainly),
                      false, true});
  }
  for (int binning = coarsest_binning(scene.first().observation);
       lens_axes > 0 && options.coarse_to_fine; binning /= 2) {
    const auto step = [binning](GridModels& shared, Evaluator& evaluator, FitState& state) {
      refine(shared, evaluator, state, binning);
      if (binning <= 2) {
        keep_two_basins(state);
        try_the_lights_place(shared.scene().parameters, state);
      }
    };
    stages.push_back({text("refine ", binning, 'x', binning), with_models(step)});
    if (binning <= 2) {
      break;
    }
  }
  if (options.polish) {
    stages.push_back({"polish", with_models(polish_basins)});
  }
  stages.push_back({"final", with_models(finish_polishing)});
  if (options.polish && options.follow_valley.value_or(true)) {
    stages.push_back({"valley", with_models(walk_the_valley)});
  }
  stages.push_back({"review", with_models(review)});
  return {stages, [models](TaskPool& pool, const FitState& state) {
            return target_of(*models, pool, state);
          }};
}

}  // namespace lenstile
