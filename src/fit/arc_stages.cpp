#include "core/tuning.hpp"
#include "fit/arc_models.hpp"
#include "fit/warnings.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {
namespace {

/// The last round's priors were those of its anchor, which still serve within a few σ of it.
bool has_settled(const Domain& domain, const FitState& state) {
  return std::ranges::all_of(domain.free_axes(), [&](std::size_t i) {
    return std::abs(domain.offset(i, state.anchor[i], state.best()[i])) <
           tuning.arcs.settled_sigmas * std::sqrt(state.covariance(i, i));
  });
}

/// The arcs are fitted under the best of the positions' basins. The others stay as its rivals, with
/// the margins by which the positions put them behind. One that no ridge parts from the best is
/// only another place in its valley, along which the arcs will move the lens.
void keep_margins(const Scene& scene, const Communicator& world, FitState& state) {
  const Domain domain = lensing_domain(scene.parameters, state.light_point);
  const Cost misses = position_terms(scene, state.position_scale).cost().value;
  const auto cost = [&](const Vector& point) { return misses(point) + domain.prior_cost(point); };
  const auto shares_the_valley = [&](const Candidate& basin) {
    Vector middle = state.best();
    for (const std::size_t i : domain.free_axes()) {
      middle[i] += domain.offset(i, state.best()[i], basin.point[i]) / 2;
    }
    domain.confine(middle);
    return world.from_root(cost(middle) < cost(basin.point) + 1 ? 1 : 0) > 0;
  };
  state.basins.erase(
      std::remove_if(state.basins.begin() + 1, state.basins.end(), shares_the_valley),
      state.basins.end());
  for (std::size_t k = 1; k < state.basins.size(); ++k) {
    state.basins[k].value -= state.basins.front().value;
  }
}

/// Adapts the sources to the best lens so far, and polishes with them held.
void fit_round(ArcModels& models, Evaluator& evaluator, FitState& state, int round, int most_steps,
               const std::vector<bool>& held) {
  const Communicator& world = evaluator.pool().world();
  if (round == 1) {
    keep_margins(models.scene(), world, state);
    models.place_corrections(world, state);
  } else if (round > 2 && has_settled(models.domain(state), state)) {
    return;
  }
  const bool rough = round == 1;
  state.anchor = state.best();
  Target target = models.target(world, state, rough);
  std::vector<bool> free(target.domain.size());
  for (const std::size_t i : target.domain.free_axes()) {
    free[i] = i >= held.size() || !held[i];
  }
  target.domain = held.empty() ? target.domain : target.domain.only(free, state.best());
  const double gain = (rough ? tuning.arcs.rough_gain : tuning.arcs.final_gain) *
                      static_cast<double>(target.domain.free_axes().size());
  state.take(polish(evaluator, target.domain, target.cost, state.best(), most_steps, gain));
  const ArcModel& model = models.terms(world, state, rough).front()->model();
  state.error_scale = std::sqrt(model.variance * model.correlation);
}

}  // namespace

Plan arc_plan(const Scene& scene, const SearchOptions& options) {
  const auto models = std::make_shared<ArcModels>(scene);
  const int steps = options.polish ? static_cast<int>(tuning.arcs.most_steps) : 0;
  std::vector<Stage> stages{position_search_stage(scene, options)};
  for (int round = 1; round <= tuning.arcs.most_rounds; ++round) {
    stages.push_back({text("arcs ", round), [=](Evaluator& evaluator, FitState& state) {
                        fit_round(*models, evaluator, state, round, steps, {});
                      }});
  }
  stages.push_back({"review", [models](Evaluator& evaluator, FitState& state) {
                      if (!has_settled(models->domain(state), state)) {
                        state.warnings.emplace_back(
                            "the fit to the arcs had not settled when it ended; look at their "
                            "residuals in arcs.png");
                      }
                      measure_distance_left(evaluator,
                                            models->target(evaluator.pool().world(), state), state);
                      warn_of_rivals(models->scene().parameters, margins_of(state), state);
                      warn_of_edges(models->scene().parameters, state);
                    }});
  return {stages,
          [models](TaskPool& pool, const FitState& state) {
            return models->target(pool.world(), state);
          },
          [models](const Communicator& comm, const FitState& state) {
            return reconstruct_arcs(comm, models->scene(), models->terms(comm, state),
                                    state.best());
          }};
}

Reconstruction invert_arcs(const Communicator& comm, const Scene& scene, const Vector& point) {
  ArcModels models(scene);
  FitState state{.basins = {{point}}, .light_point = point, .anchor = point};
  TaskPool pool(comm, 1);
  Evaluator evaluator(pool);
  const bool has_corrections = std::ranges::any_of(scene.sources, [](const SourcePlane& source) {
    return source.corrections != Corrections::none;
  });
  for (int round = 1; has_corrections && round <= tuning.arcs.most_rounds; ++round) {
    fit_round(models, evaluator, state, round, static_cast<int>(tuning.arcs.most_steps),
              std::vector(point.size(), true));
  }
  return reconstruct_arcs(comm, scene, models.terms(comm, state), state.best());
}

}  // namespace lenstile
