#include "core/tuning.hpp"
#include "fit/imaging/find_lens.hpp"
#include "fit/imaging/source_models.hpp"
#include "fit/model_evidence.hpp"
#include "fit/warnings.hpp"

namespace lenstile {
namespace {

void polish_source(SourceModels& models, Evaluator& evaluator, FitState& state, double most_steps,
                   double gain) {
  const Target target = models.target(state);
  state.take(polish(evaluator, target.domain, target.cost, state.best(),
                    static_cast<int>(most_steps), gain));
}

bool is_adaptive(const SourceModels& models) {
  return models.scene().sources.front().kind == SourceKind::adaptive;
}

/// At full resolution, and with the light's own model.
void polish_clumps(SourceModels& models, Evaluator& evaluator, FitState& state) {
  models.measure_noise(evaluator, state);
  polish_source(models, evaluator, state, tuning.source.clump_steps, tuning.source.rough_gain);
}

/// −2 log evidence of the first band, under the noise that the state has.
double score_of(SourceModels& models, Evaluator& evaluator, FitState& state) {
  if (is_adaptive(models)) {
    models.adapt_splines(evaluator, state);
  }
  polish_source(models, evaluator, state, tuning.source.rough_steps, tuning.source.rough_gain);
  const auto occam = [&](BandModel& model, std::size_t band) {
    const FittedSource source =
        model.term(state, adaptations_of(models.scene(), state)[band])->source_at(state.best());
    return Vector{is_adaptive(models) ? source.occam : 4 * source.unknowns};
  };
  return state.basins.front().value +
         evaluator.remember(state.best(), [&] { return models.for_bands(1, occam).front(); })
             .front();
}

/// Gives each basin a source of its own, and goes on with the one of the highest evidence.
void choose_basin(SourceModels& models, Evaluator& evaluator, FitState& state) {
  const std::vector<Candidate> starts = state.basins;
  state.basins.resize(1);
  polish_clumps(models, evaluator, state);
  if (is_adaptive(models)) {
    models.adapt_splines(evaluator, state);
  }
  models.measure_noise(evaluator, state);
  if (starts.size() == 1) {
    polish_source(models, evaluator, state, tuning.source.rough_steps, tuning.source.rough_gain);
    return;
  }

  std::vector<FitState> tried;
  for (const Candidate& start : starts) {
    FitState own = state;
    if (!tried.empty()) {
      Adaptation bare = blank_adaptation(models.scene(), state, 0);
      bare.noise = adaptations_of(models.scene(), state).front().noise;
      own.adaptation = bare.numbers();
      own.basins = {start};
      models.domain(own).confine(own.basins.front().point);
      polish_source(models, evaluator, own, tuning.source.clump_steps, tuning.source.rough_gain);
      if (is_adaptive(models)) {
        models.adapt_splines(evaluator, own);
      }
    }
    own.basins.front().value = score_of(models, evaluator, own);
    tried.push_back(std::move(own));
  }
  std::ranges::stable_sort(tried, {}, [](const FitState& one) { return one.basins.front().value; });
  state = tried.front();
  for (std::size_t k = 1; k < tried.size(); ++k) {
    Candidate& rival = state.basins.emplace_back(tried[k].basins.front());
    rival.value -= state.basins.front().value;
  }
}

/// The source's prior rests on its clumps, which were found along with the lens and so depend on
/// the search's path. Those that are grown under the lens as it now stands hardly do.
/// Any further bands join the fit here.
void renew_source(SourceModels& models, Evaluator& evaluator, FitState& state) {
  if (is_adaptive(models) || models.scene().bands.size() > 1) {
    models.renew_sources(evaluator, state);
    polish_source(models, evaluator, state, tuning.source.rough_steps, tuning.source.rough_gain);
  }
}

/// The move along each of the lens's axes, from a point to the best.
Vector drift_from(ConstValues point, const Scene& scene, const FitState& state) {
  const std::vector<bool> is_lens = scene.parameters.axes_of("lens.");
  Vector drift(state.best().size());
  for (std::size_t i = 0; i < point.size(); ++i) {
    drift[i] = is_lens[i] ? scene.parameters.domain().offset(i, point[i], state.best()[i]) : 0;
  }
  return drift;
}

/// Clumps hold the lens back towards the one that they were grown under.
bool has_left_its_clumps(const Scene& scene, const FitState& state) {
  const Vector drift = drift_from(state.frame_point, scene, state);
  return std::ranges::any_of(scene.parameters.searched().free_axes(), [&](std::size_t i) {
    return std::abs(drift[i]) > tuning.source.settled_sigmas * std::sqrt(state.covariance(i, i));
  });
}

/// Each set of clumps gave a lens, and their scatter is an error too. The last two alone would hide
/// it, since the rounds end when those agree. The first may only have been on the way, so each
/// counts half as much as the next.
void widen_by_drift(const Scene& scene, FitState& state) {
  double weight = 1;
  for (auto former = state.former_lenses.rbegin(); former != state.former_lenses.rend(); ++former) {
    weight /= 2;
    const Vector drift = drift_from(former->point, scene, state);
    for (std::size_t j = 0; j < drift.size(); ++j) {
      add_scaled(state.covariance.column(j), weight * drift[j], drift);
    }
  }
}

void fit_last_round(SourceModels& models, Evaluator& evaluator, FitState& state, int round,
                    bool polishes) {
  const bool renews = polishes && has_left_its_clumps(models.scene(), state);
  if (round > 1 && !renews && state.figures.at("round_gain") < tuning.source.settled_gain) {
    return;
  }
  models.measure_noise(evaluator, state, renews);
  if (renews) {
    models.renew_sources(evaluator, state);
  } else if (is_adaptive(models)) {
    models.adapt_splines(evaluator, state);
  }
  const Target target = models.target(state);
  const double before = evaluator.values(target.domain, {state.best()}, target.cost.value).front();
  polish_source(models, evaluator, state, polishes ? tuning.source.final_steps : 0,
                tuning.source.final_gain);
  state.figures["round_gain"] = before - state.basins.front().value;
  const BandNoise noise = adaptations_of(models.scene(), state).front().noise;
  state.error_scale = std::sqrt(noise.variance * noise.correlation);
}

void review_source(SourceModels& models, Evaluator& evaluator, FitState& state) {
  measure_distance_left(evaluator, models.target(state), state);
  measure_evidence(evaluator, models.scene(), models.target(state), models.marginal_cost(state),
                   state);
  widen_by_drift(models.scene(), state);
}

void finish_source(SourceModels& models, Evaluator& evaluator, FitState& state) {
  state.former_lenses.clear();
  renew_source(models, evaluator, state);
  for (int round = 1; round <= tuning.source.most_rounds; ++round) {
    fit_last_round(models, evaluator, state, round, true);
  }
  review_source(models, evaluator, state);
}

/// The basins were ranked under the noise of one of them, and with rough sources. So a near rival
/// is finished as well, and the evidence decides.
void settle_rivals(SourceModels& models, Evaluator& evaluator, FitState& state) {
  const Parameters& parameters = models.scene().parameters;
  const std::vector<bool> is_lens = parameters.axes_of("lens.");
  const FitState leader = state;
  for (std::size_t k = 1; k < leader.basins.size(); ++k) {
    const Candidate& rival = leader.basins[k];
    const bool is_near = rival.value < tuning.source.unsure_lead &&
                         parting_axis(parameters, leader, rival.point).has_value();
    if (evaluator.pool().world().from_root(is_near ? 1 : 0) == 0) {
      continue;
    }
    FitState own = leader;
    copy_axes(is_lens, rival.point, own.basins.front().point);
    finish_source(models, evaluator, own);
    const double behind = 2 * (model_evidence(state).value - model_evidence(own).value);
    state.basins[k] = {own.best(), behind};
    if (behind < 0) {
      state.basins[k] = {state.best(), 0};
      for (std::size_t other = 1; other < state.basins.size(); ++other) {
        own.basins[other] = {state.basins[other].point, state.basins[other].value - behind};
      }
      state = std::move(own);
    }
  }
}

/// For a lens that no stage has fitted. Any clumps stay as they are found under it.
Target target_about(SourceModels& models, TaskPool& pool, FitState state) {
  const Scene& scene = models.scene();
  Evaluator evaluator(pool);
  const Communicator& world = pool.world();
  state.neighbours = scene.neighbours.value_or(Vector());
  state.basins = {{with_new_clumps(world, scene, state, 0)}};
  if (!scene.neighbours) {
    state.neighbours = world.from_root(further_neighbours(scene, state, 0));
    state.basins = {{with_new_clumps(world, scene, state, 0)}};
  }
  models.measure_noise(evaluator, state);
  if (is_adaptive(models)) {
    models.adapt_splines(evaluator, state);
    models.measure_noise(evaluator, state);
  }
  models.renew_sources(evaluator, state);
  Target target = models.marginal_target(state);
  // The light keeps the shape that was fitted here, beside a source, and not the caller's.
  const auto with_clumps = [whole = state.best(),
                            axes = own_axes(scene, target.domain.free_axes())](ConstValues own) {
    Vector point = whole;
    for (const std::size_t axis : axes) {
      point[axis] = own[axis];
    }
    return point;
  };
  const SmoothCost cost = target.cost;
  target.cost.expect = {};
  target.cost.value = [=](ConstValues own) { return cost.value(with_clumps(own)); };
  target.cost.differentiate = [=](Domain domain, ConstValues own) {
    const Vector point = with_clumps(own);
    domain.axes.resize(point.size(), {.frozen = true});
    return cost.differentiate(domain, point);
  };
  return target;
}

}  // namespace

Plan galaxy_plan(const Scene& scene, const SearchOptions& options) {
  const auto models = std::make_shared<SourceModels>(scene);
  std::vector<Stage> stages = finding_stages(scene, options);
  stages.push_back({"basins", [models](Evaluator& evaluator, FitState& state) {
                      choose_basin(models->on(evaluator.pool().group()), evaluator, state);
                    }});
  stages.push_back({"source", [models](Evaluator& evaluator, FitState& state) {
                      renew_source(models->on(evaluator.pool().group()), evaluator, state);
                    }});
  for (int round = 1; round <= tuning.source.most_rounds; ++round) {
    stages.push_back({round == 1 ? "final" : text("final ", round),
                      [=, &options](Evaluator& evaluator, FitState& state) {
                        fit_last_round(models->on(evaluator.pool().group()), evaluator, state,
                                       round, options.polish);
                      }});
  }
  stages.push_back({"review", [models](Evaluator& evaluator, FitState& state) {
                      review_source(models->on(evaluator.pool().group()), evaluator, state);
                    }});
  stages.push_back({"rivals", [models, &options](Evaluator& evaluator, FitState& state) {
                      if (options.polish && is_adaptive(*models)) {
                        settle_rivals(models->on(evaluator.pool().group()), evaluator, state);
                      }
                      warn_of_rivals(models->scene().parameters, margins_of(state), state);
                      warn_of_edges(models->scene().parameters, state);
                    }});
  return {stages,
          [models](TaskPool& pool, const FitState& state) {
            models->on(pool.group());
            return state.adaptation.empty() ? target_about(*models, pool, state)
                                            : models->marginal_target(state);
          },
          [models](const Communicator& comm, const FitState& state) {
            return reconstruct_source(comm, *models, state);
          },
          false};
}

FitState refit_source(const Communicator& group, const Scene& scene, FitState state) {
  TaskPool whole(group, group.size());
  Evaluator evaluator(whole);
  SourceModels models(scene);
  models.on(whole.group());
  polish_source(models, evaluator, state, tuning.source.final_steps, tuning.source.rough_gain);
  finish_source(models, evaluator, state);
  return state;
}

Reconstruction invert_gridless(const Communicator& comm, const Scene& scene) {
  TaskPool pool(comm, 1);
  Evaluator evaluator(pool);
  SourceModels models(scene);
  FitState state = first_state(scene);
  find_clumps(scene, evaluator, state);
  TaskPool whole(comm, comm.size());
  evaluator.set_wide_pool(whole);
  evaluator.widen();
  models.on(whole.group());
  choose_basin(models, evaluator, state);
  renew_source(models, evaluator, state);
  fit_last_round(models, evaluator, state, 1, true);
  return reconstruct_source(comm, models, state);
}

}  // namespace lenstile
