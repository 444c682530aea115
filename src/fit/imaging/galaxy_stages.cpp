#include "core/tuning.hpp"
#include "fit/imaging/find_lens.hpp"
#include "fit/imaging/galaxy_mass.hpp"
#include "fit/missing_mass.hpp"
#include "fit/warnings.hpp"
#include "lenstile/io/text.hpp"
#include "likelihood/imaging/ring_galaxy.hpp"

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

/// Gives each basin a source of its own, and goes on with the one of the highest evidence. If the
/// lens was found in another band, the first cannot judge, and the basins keep their order.
void choose_basin(SourceModels& models, Evaluator& evaluator, FitState& state) {
  const Scene& scene = models.scene();
  const bool is_judge = state.finding_band == 0;
  std::vector<Candidate> starts = state.basins;
  for (Candidate& start : std::span(starts).first(is_judge ? starts.size() : 1)) {
    if (start.point.size() == scene.parameters.free().size()) {
      state.basins = {start};
      start.point = evaluator.remember(
          start.point, [&] { return with_new_clumps(evaluator.pool().world(), scene, state, 0); });
    }
  }
  state.basins = {starts.front()};
  state.holds_slopes = 1;
  models.measure_noise(evaluator, state);
  if (is_judge) {
    polish_source(models, evaluator, state, tuning.source.clump_steps, tuning.source.rough_gain);
  }
  if (is_adaptive(models)) {
    models.adapt_splines(evaluator, state);
  }
  models.measure_noise(evaluator, state);
  if (!is_judge) {
    for (const Candidate& rival : std::span(starts).subspan(1)) {
      state.basins.push_back({rival.point, rival.value - starts.front().value});
    }
    return;
  }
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
    const bool is_apart = parting_axis(scene.parameters, state, tried[k].best()).has_value();
    if (evaluator.pool().world().from_root(is_apart ? 1 : 0) > 0) {
      state.basins.push_back(
          {tried[k].best(), tried[k].basins.front().value - state.basins.front().value});
    }
  }
}

/// The source's prior rests on its clumps, which were found along with the lens and so depend on
/// the search's path. Those that are grown under the lens as it now stands hardly do.
/// Any further bands join the fit here.
void renew_source(SourceModels& models, Evaluator& evaluator, FitState& state, bool surveys) {
  if (is_adaptive(models) || models.scene().bands.size() > 1) {
    models.renew_sources(evaluator, state, surveys);
    polish_source(models, evaluator, state, tuning.source.rough_steps, tuning.source.rough_gain);
  }
}

/// Every freedom is now the fit's, and it climbs the posterior that `sample` explores. New splines
/// may be worse than the last, and a round that loses evidence is undone.
void fit_last_round(SourceModels& models, Evaluator& evaluator, FitState& state, int round,
                    bool polishes) {
  // A gain is shared among the axes, of which a field has many.
  const double share =
      std::max(1.0, static_cast<double>(state.best().size()) / tuning.source.usual_axes);
  if (round > 2 && state.figures.at("round_gain") < share * tuning.source.settled_gain) {
    return;
  }
  const FitState last = state;
  state.holds_slopes = 0;
  models.measure_noise(evaluator, state, round <= 2);
  if (is_adaptive(models)) {
    models.adapt_splines(evaluator, state);
  }
  const Target target = models.marginal_target(state, true);
  const double before = evaluator.values(target.domain, {state.best()}, target.cost.value).front();
  state.take(polish(evaluator, target.domain, target.cost, state.best(),
                    polishes ? static_cast<int>(tuning.source.final_steps) : 0,
                    share * share * tuning.source.final_gain));
  state.figures["round_gain"] = before - state.basins.front().value;
  const BandNoise noise = adaptations_of(models.scene(), state).front().noise;
  state.error_scale = std::sqrt(noise.variance * noise.correlation);
  state.figures["round_cost"] =
      evaluator.remember(state.best(), [&] { return Vector{models.peak_cost(state)}; }).front();
  if (const auto known = last.figures.find("round_cost");
      round > 1 && known != last.figures.end() && state.figures.at("round_cost") > known->second) {
    state = last;
    state.figures["round_gain"] = 0;
  }
}

void review_source(SourceModels& models, Evaluator& evaluator, FitState& state) {
  const Target target = models.marginal_target(state);
  state.basins.front().value =
      evaluator.values(target.domain, {state.best()}, target.cost.value).front();
  measure_distance_left(evaluator, target, state);
  measure_evidence(evaluator, models.scene(), target, models.marginal_cost(state), state);
}

void finish_source(SourceModels& models, Evaluator& evaluator, FitState& state) {
  for (int round = 1; round <= tuning.source.most_rounds; ++round) {
    fit_last_round(models, evaluator, state, round, true);
  }
  review_source(models, evaluator, state);
}

SourceModels& models_for(WholeModels& whole, Evaluator& evaluator, const FitState& state) {
  return whole.models(state).on(evaluator.pool().group());
}

/// The basins were ranked under the noise of one of them, and with rough sources. So a near rival
/// is finished as well, and the evidence decides.
void settle_rivals(WholeModels& whole, Evaluator& evaluator, FitState& state) {
  const Scene& scene = whole.smooth();
  const Communicator& world = evaluator.pool().world();
  const std::vector<bool> is_lens = scene.parameters.axes_of("lens.");
  const FitState leader = state;
  for (std::size_t k = 1; k < leader.basins.size(); ++k) {
    const Candidate& rival = leader.basins[k];
    const bool is_near = rival.value < tuning.source.unsure_lead &&
                         parting_axis(scene.parameters, leader, rival.point).has_value();
    if (world.from_root(is_near ? 1 : 0) == 0) {
      continue;
    }
    FitState own = without_missing_mass(scene, leader);
    copy_axes(is_lens, rival.point, own.basins.front().point);
    own.holds_slopes = 1;
    renew_source(models_for(whole, evaluator, own), evaluator, own, false);
    if (!leader.missing_mass.empty()) {
      add_multipoles(scene, world, own);
    }
    finish_source(models_for(whole, evaluator, own), evaluator, own);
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

/// Listed images are proof of a lens.
void weigh_ring(SourceModels& models, Evaluator& evaluator, FitState& state) {
  if (models.scene().positions) {
    return;
  }
  const std::vector<Adaptation> adaptations = adaptations_of(models.scene(), state);
  const auto of_band = [&](BandModel& model, std::size_t band) {
    return Vector{ring_cost(*model.term(state, adaptations[band]), state.best())};
  };
  state.figures["ring"] =
      evaluator
          .remember(state.best(),
                    [&] {
                      double lead = 2 * model_evidence(state).value;
                      for (const Vector& cost : models.for_bands(adaptations.size(), of_band)) {
                        lead += cost.front();
                      }
                      return Vector{lead};
                    })
          .front();
}

/// First order only offers the field. It is kept if the finished fit bears that out.
void try_field(WholeModels& whole, Evaluator& evaluator, FitState& state) {
  FitState own = state;
  // Beside point images it would be bent to follow the PSF's errors.
  if (state.missing_mass.empty() || whole.smooth().points) {
    return;
  }
  const double expected = add_field(whole, evaluator, own);
  if (!(expected > tuning.missing_mass.least_gain)) {
    return;
  }
  finish_source(models_for(whole, evaluator, own), evaluator, own);
  const double gain = model_evidence(own).value - model_evidence(state).value;
  if (gain > tuning.missing_mass.least_gain) {
    own.figures["missing_mass_gain"] = gain;
    state = std::move(own);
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
  models.renew_sources(evaluator, state, true);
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
  const auto whole = std::make_shared<WholeModels>(scene);
  const bool has_missing_mass = may_have_missing_mass(scene, options);
  std::vector<Stage> stages = finding_stages(scene, options);
  const auto add = [&](const std::string& name, auto step) {
    stages.push_back({name, [=](Evaluator& evaluator, FitState& state) {
                        step(models_for(*whole, evaluator, state), evaluator, state);
                      }});
  };
  add("basins", choose_basin);
  add("source", [](SourceModels& models, Evaluator& evaluator, FitState& state) {
    renew_source(models, evaluator, state, true);
  });
  if (has_missing_mass) {
    stages.push_back({"multipoles", [&](Evaluator& evaluator, FitState& state) {
                        add_multipoles(scene, evaluator.pool().world(), state);
                      }});
  }
  for (int round = 1; round <= tuning.source.most_rounds; ++round) {
    add(round == 1 ? "final" : text("final ", round),
        [round, &options](SourceModels& models, Evaluator& evaluator, FitState& state) {
          fit_last_round(models, evaluator, state, round, options.polish);
        });
  }
  add("review", review_source);
  stages.push_back({"rivals", [whole, &scene, &options](Evaluator& evaluator, FitState& state) {
                      if (options.polish && scene.sources.front().kind == SourceKind::adaptive) {
                        settle_rivals(*whole, evaluator, state);
                      }
                      weigh_ring(models_for(*whole, evaluator, state), evaluator, state);
                      warn_of_rivals(scene.parameters, margins_of(state), state);
                      warn_of_edges(scene.parameters, state);
                    }});
  if (has_missing_mass && options.polish) {
    stages.push_back({"missing mass", [whole](Evaluator& evaluator, FitState& state) {
                        try_field(*whole, evaluator, state);
                      }});
  }
  return {stages,
          [whole](TaskPool& pool, const FitState& state) {
            SourceModels& models = whole->models(state).on(pool.group());
            return state.adaptation.empty() ? target_about(models, pool, state)
                                            : models.marginal_target(state);
          },
          [whole](const Communicator& comm, const FitState& state) {
            return reconstruct_source(comm, whole->models(state), state);
          },
          false};
}

FitState refit_source(const Communicator& group, const Scene& scene, FitState state, Refit how) {
  TaskPool pool(group, group.size());
  Evaluator evaluator(pool);
  WholeModels whole(scene);
  SourceModels& models = models_for(whole, evaluator, state);
  polish_source(models, evaluator, state,
                how == Refit::rough ? tuning.source.rough_steps : tuning.source.final_steps,
                tuning.source.rough_gain);
  if (how == Refit::finished) {
    finish_source(models, evaluator, state);
  }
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
  renew_source(models, evaluator, state, true);
  fit_last_round(models, evaluator, state, 1, true);
  return reconstruct_source(comm, models, state);
}

}  // namespace lenstile
