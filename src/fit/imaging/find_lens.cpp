#include "fit/imaging/find_lens.hpp"

#include "core/pieces.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/look_further.hpp"
#include "fit/imaging/neighbours.hpp"
#include "likelihood/imaging/light_shape.hpp"
#include "likelihood/term.hpp"

namespace lenstile {
namespace {

using Basins = std::vector<Candidate>;

template <class Item>
std::vector<Item> first_of(std::vector<Item> items, double count) {
  items.resize(std::min(items.size(), static_cast<std::size_t>(count)));
  return items;
}

/// One lens may be kept once for each site, since other clumps may then grow beside the first.
Basins without_twins(const RoughView& view, Basins basins, bool by_site = false) {
  std::ranges::stable_sort(basins, {}, &Candidate::value);
  Basins kept;
  for (Candidate& basin : basins) {
    if (std::ranges::none_of(kept, [&](const Candidate& better) {
          return view.are_twins(better.point, basin.point) &&
                 (!by_site || view.share_site(better.point, basin.point));
        })) {
      kept.push_back(std::move(basin));
    }
  }
  return kept;
}

/// The best of each lens, and then their twins from other sites.
Basins lenses_first(const RoughView& view, Basins basins) {
  Basins ordered = without_twins(view, basins);
  for (Candidate& basin : without_twins(view, std::move(basins), true)) {
    if (std::ranges::count(ordered, basin.point, &Candidate::point) == 0) {
      ordered.push_back(std::move(basin));
    }
  }
  return ordered;
}

/// One step, in which each basin is a task. Its point may gain clumps.
Basins improved(Evaluator& evaluator, const RoughView& view, const Basins& basins,
                const std::function<Candidate(std::size_t)>& improve) {
  constexpr std::size_t most_clumps = 8;
  const std::size_t width =
      2 + view.scene().parameters.free().size() + most_clumps * ClumpAxes::each;
  Vector question;
  for (const Candidate& basin : basins) {
    question.insert(question.end(), basin.point.begin(), basin.point.end());
  }
  const Vector answer = evaluator.remember(question, [&] {
    const auto task = [&](std::size_t k, Values column) {
      const Candidate better = improve(k);
      column[0] = std::isnan(better.value) ? HUGE_VAL : better.value;
      column[1] = static_cast<double>(better.point.size());
      std::ranges::copy(better.point, column.begin() + 2);
    };
    return evaluator.pool().map_alike(basins.size(), width, task).values;
  });
  Basins better;
  for (const double* at = answer.data(); better.size() < basins.size(); at += width) {
    better.push_back({{at + 2, at + 2 + static_cast<int>(at[1])}, at[0]});
  }
  return better;
}

void fit_rough_light(const RoughView& view, Evaluator& evaluator, FitState& state,
                     const Vector& arcs) {
  const Scene& scene = view.scene();
  std::vector<bool> free = scene.parameters.axes_of("light.");
  if (!scene.first().lights.empty() &&
      view.cutout().exposures().size() == exposures_of(scene, 0).size()) {
    std::transform(free.begin(), free.end(), pointing_axes(scene, 0).begin(), free.begin(),
                   std::logical_or());
  }
  state.light_point = evaluator.remember(state.light_point, [&] {
    return fit_shape(view.cutout(), {.gaussians_only = true, .neighbours = neighbours_of(state)},
                     view.foreground().weights(), arcs, state.light_point, free,
                     evaluator.pool().world());
  });
}

void find_light(const Scene& scene, Evaluator& evaluator, FitState& state) {
  state.neighbours = scene.neighbours.value_or(Vector());
  state.light_point = evaluator.pool().world().from_root(light_on_peak(Cutout::rough(scene, 1)));
  const RoughView view(evaluator.pool().world(), scene, state, 2, 0, RoughView::Images::apart);
  fit_rough_light(view, evaluator, state, Vector(view.cutout().count()));
  state.basins = {{state.light_point}};
}

/// The places of the highest peaks that are over `least` σ, or else of the very highest. They are
/// the root's, since ranks that round differently might rank them differently.
std::vector<Point> sites_in(const Communicator& comm, std::vector<Peak> peaks, double most,
                            double least = 0) {
  Vector flat;
  for (const Peak& peak : first_of(std::move(peaks), most)) {
    if (flat.empty() || peak.height > least) {
      flat.insert(flat.end(), {peak.place.x, peak.place.y});
    }
  }
  flat = comm.from_root(std::move(flat));
  std::vector<Point> sites;
  for (std::size_t i = 0; i < flat.size(); i += 2) {
    sites.push_back({flat[i], flat[i + 1]});
  }
  return sites;
}

/// A host lies on its point, and so under the brightest of its images.
std::optional<Point> host_site(const Scene& scene) {
  if (!scene.points || scene.points->sources.empty()) {
    return std::nullopt;
  }
  const Sighting brightest =
      std::ranges::max(scene.points->sources.front().sightings.front(), {}, &Sighting::flux);
  return brightest.flux > 0 ? std::optional(brightest.place) : std::nullopt;
}

std::vector<Point> seed_sites(const RoughView& view, const Communicator& world) {
  if (const std::optional<Point> site = host_site(view.scene())) {
    return {*site};
  }
  return sites_in(world, view.peaks_in(view.foreground().data()), tuning.search.most_seeds,
                  tuning.search.least_seed);
}

/// The ranks share out the starts, which are of one length.
Candidate best_descent(const Communicator& comm, const RoughView& view, const Points& starts,
                       double weight = 1) {
  const std::size_t axes = starts.front().size();
  const Matrix ends = Crew(comm).columns(starts.size(), axes + 1, [&](std::size_t k) {
    Candidate end = view.descend_from(starts[k], weight);
    end.point.push_back(end.value);
    return end.point;
  });
  std::size_t best = 0;
  for (std::size_t k = 1; k < ends.columns; ++k) {
    best = ends(axes, k) < ends(axes, best) ? k : best;
  }
  return {{ends.column(best).begin(), ends.column(best).end() - 1}, ends(axes, best)};
}

/// The point with one more clump, under each of the highest peaks. Light far beyond the ring has
/// no other image, so nothing says that it is the source's and not a neighbour's or the sky's.
Points with_further_clump(const Communicator& comm, const RoughView& view, const Vector& point,
                          ConstValues residual, double sites) {
  std::vector<Peak> peaks = view.peaks_in(residual);
  const auto far = std::stable_partition(peaks.begin(), peaks.end(), [&](const Peak& peak) {
    return !view.is_beyond_ring(point, peak.place, tuning.search.source_reach);
  });
  peaks.erase(std::max(far, peaks.begin() + 1), peaks.end());
  Points starts;
  for (const Point site : sites_in(comm, std::move(peaks), sites)) {
    starts.push_back(view.with_clump(point, site));
  }
  return starts;
}

/// The lenses under which a blob at one site best accounts for the other images.
Basins swarm_for(Point site, const RoughView& view, Evaluator& evaluator, GlobalOptions options) {
  const std::size_t own = view.scene().parameters.free().size();
  const Vector seed = view.with_clump(Vector(own, 0.5), site);
  std::vector<bool> free(seed.size());
  std::fill_n(free.begin(), own, true);
  const Domain domain = view.domain(seed).only(free, seed);
  const Cost cost = [&](ConstValues point) { return view.lensing_cost(point); };

  options.generations =
      std::min(options.generations, static_cast<int>(tuning.search.swarm_generations));
  // Bright arcs can bend the light's shape, so the swarm takes only the centre from it. It gathers
  // in one basin, and plain draws about the light's shape keep the others.
  Domain any_shape = domain;
  for (const std::size_t axis : domain.free_axes()) {
    const Parameters& parameters = view.scene().parameters;
    if (const std::string& name = parameters.free()[axis].name;
        name.ends_with(".q") || name.ends_with(".angle")) {
      any_shape.axes[axis] = parameters.domain().axes[axis];
    }
  }
  Basins found = global_search(evaluator, any_shape, cost, options);
  Points draws;
  while (static_cast<double>(draws.size()) < tuning.search.draws) {
    draws.push_back(domain.draw({options.seed, Stream::probe}, draws.size()));
  }
  draws = evaluator.from_root(std::move(draws));
  const Vector values = evaluator.values(domain, draws, cost);
  for (std::size_t i = 0; i < draws.size(); ++i) {
    found.push_back({draws[i], values[i]});
  }
  std::ranges::stable_sort(found, {}, &Candidate::value);
  return first_of(without_twins(view, first_of(std::move(found), 60)), tuning.search.starts_a_seed);
}

void run_swarms(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator,
                FitState& state) {
  // The swarm on a point's images has found the lens already.
  if (host_site(scene)) {
    return;
  }
  const RoughView view(evaluator.pool().world(), scene, state, 1);
  Basins found;
  for (const Point site : seed_sites(view, evaluator.pool().world())) {
    std::ranges::move(swarm_for(site, view, evaluator, options), std::back_inserter(found));
  }
  std::ranges::stable_sort(found, {}, &Candidate::value);
  refuse_unmet_positions(scene, found.front());
  std::erase_if(state.basins, [](const Candidate& basin) { return !std::isfinite(basin.value); });
  std::ranges::move(first_of(std::move(found), tuning.search.most_starts),
                    std::back_inserter(state.basins));
}

GlobalOptions second_round(GlobalOptions options) {
  options.seed += std::uint64_t{1} << 56U;
  return options;
}

/// A lens from the positions, or from an older checkpoint, has no clump yet.
Candidate settled(const RoughView& view, const Candidate& start, std::span<const Point> sites,
                  double weight) {
  Points seeded{start.point};
  if (view.clumps_in(start.point) == 0) {
    seeded.assign(sites.size(), start.point);
    std::ranges::transform(seeded, sites, seeded.begin(),
                           [&](const Vector& lens, Point at) { return view.with_clump(lens, at); });
  }
  const auto cost = [&](const Vector& point) { return view.lensing_cost(point); };
  Vector point = view.descend_from(std::ranges::min(seeded, {}, cost), weight).point;
  const double value = cost(point) + view.domain(point).prior_cost(point) / weight;
  return {std::move(point), value};
}

/// Keeps the basins that trail the best by at most a margin and this share of its gain.
void drop_behind(const RoughView& view, double share, Basins& basins) {
  const Vector& data = view.foreground().data();
  const double best = basins.front().value;
  const double limit =
      best + tuning.search.rival_margin + share * std::max(dot(data, data) - best, 0.0);
  std::erase_if(basins, [&](const Candidate& basin) { return basin.value > limit; });
}

/// The basins that are left under each weight, all in one step.
std::vector<Basins> settled_basins(const RoughView& view, Evaluator& evaluator,
                                   const Basins& starts, const Vector& weights) {
  const std::vector<Point> sites = seed_sites(view, evaluator.pool().world());
  Basins all;
  for (std::size_t k = 0; k < weights.size(); ++k) {
    all.insert(all.end(), starts.begin(), starts.end());
  }
  all = improved(evaluator, view, all, [&](std::size_t k) {
    return settled(view, all[k], sites, weights[k / starts.size()]);
  });
  std::vector<Basins> kept;
  for (auto first = all.begin(); first != all.end(); first += std::ssize(starts)) {
    kept.push_back(without_twins(view, {first, first + std::ssize(starts)}, true));
    drop_behind(view, 1 - tuning.search.least_gain_share, kept.back());
  }
  return kept;
}

void settle_basins(const RoughView& view, Evaluator& evaluator, FitState& state) {
  state.basins = settled_basins(view, evaluator, state.basins, {1}).front();
}

/// A bright neighbour can pass for the source, with some flaw as its faint counter-image. So if one
/// image has nearly all the gain, the search is made without it too. It is a neighbour if another
/// lens then explains more, and puts it well outside the ring.
void doubt_brightest_image(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator,
                           FitState& state) {
  FitState without = state;
  without.neighbours = evaluator.remember(state.best(), [&] {
    const RoughView view(evaluator.pool().world(), scene, state, 1);
    const Vector& data = view.foreground().data();
    const Point site = view.peaks_in(data).front().place;
    const Vector residual = view.fit(state.best()).residual;
    const bool is_lone = view.far_gain(site, data, residual) <
                         tuning.search.lone_share * (dot(data, data) - dot(residual, residual));
    return is_lone ? Vector{site.x, site.y, outline_of(view.cutout(), data, {site}).radius}
                   : Vector();
  });
  if (without.neighbours.empty()) {
    return;
  }
  const Point site = neighbours_of(without).front().centre;
  without.basins = {{state.light_point}};
  const RoughView unlit(evaluator.pool().world(), scene, without, 2);
  fit_rough_light(unlit, evaluator, without, Vector(unlit.cutout().count()));
  if (!lensing_domain(scene.parameters, state.light_point).free_axes().empty()) {
    run_swarms(scene, options, evaluator, without);
  }
  const RoughView view(evaluator.pool().world(), scene, without, 1);
  settle_basins(view, evaluator, without);
  const auto gain = [&](const Vector& point) {
    const Vector residual = view.fit(point).residual;
    return dot(view.foreground().data(), view.foreground().data()) - dot(residual, residual);
  };
  const bool is_better = gain(without.best()) > gain(view.descend_from(state.best()).point) +
                                                    tuning.search.rival_margin &&
                         view.is_beyond_ring(without.best(), site);
  if (evaluator.pool().world().from_root(is_better ? 1 : 0) > 0) {
    state = std::move(without);
  }
}

void survey(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator,
            FitState& state) {
  settle_basins(RoughView(evaluator.pool().world(), scene, state, 1), evaluator, state);
  if (!scene.neighbours) {
    if (!scene.points) {
      doubt_brightest_image(scene, options, evaluator, state);
    }
    const RoughView view(evaluator.pool().world(), scene, state, 1);
    std::ranges::copy(
        evaluator.remember(state.best(), [&] { return find_neighbours(view, state.best()); }),
        std::back_inserter(state.neighbours));
  }
  const RoughView masked(evaluator.pool().world(), scene, state, 2);
  fit_rough_light(masked, evaluator, state, masked.fit(state.best()).arcs);
}

/// Adds a clump under the best of the highest `sites` peaks that are left, for as long as that
/// pays.
Candidate grown(const RoughView& view, const Candidate& start, double weight, double sites,
                const Communicator& comm = Communicator::self()) {
  const SourcePlane& source = view.scene().sources.front();
  const double most = source.clumps.value_or(static_cast<int>(source.kind == SourceKind::sersic
                                                                  ? tuning.search.most_final_clumps
                                                                  : tuning.search.most_clumps));
  Candidate best = best_descent(comm, view, {start.point}, weight);
  while (static_cast<double>(view.clumps_in(best.point)) < most) {
    Candidate richer = best_descent(
        comm, view,
        with_further_clump(comm, view, best.point, view.fit(best.point).residual, sites), weight);
    if (!source.clumps && !(richer.value < best.value - weight * tuning.search.clump_cost)) {
      break;
    }
    best = std::move(richer);
  }
  if (weight < 1) {
    return grown(view, best, 1, 1, comm);
  }
  best.value += tuning.search.clump_cost * static_cast<double>(view.clumps_in(best.point));
  const ClumpTerm::Fit fit = view.fit(best.point);
  const Vector& data = view.foreground().data();
  const double gain = dot(data, data) - dot(fit.residual, fit.residual);
  const double needed = tuning.search.least_counter_share * gain;
  best.value += view.counter_power(best.point, fit) < needed ? gain / 2 : 0;
  return best;
}

/// What the best lens leaves may be a counter-image that it has missed, since its clumps can draw a
/// bright arc under any lens. So each high peak is joined to the first clump, and they descend
/// together.
Basins paired_with_residuals(const RoughView& view, Evaluator& evaluator, const Candidate& best) {
  const Vector places = evaluator.remember(best.point, [&] {
    Vector flat;
    for (const Peak& peak :
         first_of(view.peaks_in(view.fit(best.point).residual), tuning.search.most_pairings)) {
      if (peak.height > tuning.search.least_seed) {
        flat.insert(flat.end(), {peak.place.x, peak.place.y});
      }
    }
    return flat;
  });
  return improved(evaluator, view, Basins(places.size() / 2, best), [&](std::size_t k) {
    const Vector start =
        view.joining(best.point, view.site_of(best.point, 0), {places[2 * k], places[2 * k + 1]});
    return grown(view, {start}, tuning.search.firm_weight, 1);
  });
}

void doubt_clumps(const Scene& scene, Evaluator& evaluator, FitState& state) {
  const Grower grow = [](const RoughView& view, const Vector& start) {
    return grown(view, {start}, 1, 2);
  };
  Pieces answer(evaluator.remember(state.best(), [&] { return false_image(scene, grow, state); }));
  if (!answer.is_spent()) {
    std::ranges::copy(answer.take(3), std::back_inserter(state.neighbours));
    state.basins = {{answer.rest(), 0}};
  }
}

/// A lens bends to make one clump stand for several, and may not find its way back. So each start
/// is grown twice, once with the lens held near the light until the source is complete.
void grow_clumps(const Scene& scene, Evaluator& evaluator, FitState& state) {
  const RoughView coarse = RoughView::lenient(evaluator.pool().world(), scene, state, 1);
  const Vector weights{1, tuning.search.firm_weight};
  const std::vector<Basins> by_weight = settled_basins(coarse, evaluator, state.basins, weights);
  // The firm ones take longest, and so start first.
  Basins starts = first_of(lenses_first(coarse, by_weight[1]), tuning.search.most_grown);
  const std::size_t firm = starts.size();
  std::ranges::move(first_of(lenses_first(coarse, by_weight[0]), tuning.search.most_grown),
                    std::back_inserter(starts));
  Basins found = improved(evaluator, coarse, starts, [&](std::size_t k) {
    return grown(coarse, starts[k], weights[k < firm ? 1 : 0], 2);
  });
  const Basins paired =
      host_site(scene)
          ? Basins()
          : paired_with_residuals(coarse, evaluator, lenses_first(coarse, found).front());
  found.insert(found.end(), paired.begin(), paired.end());
  state.basins = first_of(lenses_first(coarse, std::move(found)), tuning.search.most_grown);
  if (!scene.neighbours && !state.neighbours.empty()) {
    state.neighbours = evaluator.remember(
        state.best(), [&] { return true_neighbours(evaluator.pool().world(), coarse, state); });
  }
  const RoughView view = RoughView::lenient(evaluator.pool().world(), scene, state, 2);
  state.basins = without_twins(view, improved(evaluator, view, state.basins, [&](std::size_t k) {
                                 return grown(view, state.basins[k], 1, 1);
                               }));
  drop_behind(view, tuning.search.rival_share, state.basins);
  state.basins = first_of(state.basins, tuning.search.most_basins);
  fit_rough_light(view, evaluator, state, view.fit(state.best()).arcs);
  if (!scene.neighbours && !scene.points) {
    doubt_clumps(scene, evaluator, state);
  }
}

/// A further band may hardly show the arcs, and its best clump is then a lump of noise. So it must
/// clearly beat one under the first band's brightest arc.
Candidate unless_only_noise(const Communicator& comm, RoughView& view, const FitState& bare,
                            const Candidate& own) {
  view.allow_for_correlation(own.point);
  const RoughView first(comm, view.scene(), bare, 1);
  const Point site = first.peaks_in(first.foreground().data()).front().place;
  const Candidate shared = best_descent(comm, view, {view.with_clump(bare.best(), site)});
  const Candidate again = best_descent(comm, view, {own.point});
  return again.value < shared.value - tuning.search.clump_cost ? again : shared;
}

std::vector<Stage> first_look(const Scene& scene, const GlobalOptions& options) {
  const auto with = [&scene](auto step, auto... settings) {
    return [&scene, step, settings...](Evaluator& evaluator, FitState& state) {
      step(scene, settings..., evaluator, state);
    };
  };
  return {{"light", with(find_light), false},
          {"swarm", with(run_swarms, options), false, true},
          {"neighbours", with(survey, options), false, true},
          {"second swarm", with(run_swarms, second_round(options)), false, true},
          {"clumps", with(grow_clumps), false}};
}

}  // namespace

std::vector<Stage> finding_stages(const Scene& scene, const SearchOptions& options) {
  std::vector<Stage> stages = first_look(scene, options.global);
  if (scene.positions) {
    stages.insert(stages.begin() + 1, position_search_stage(scene, options));
  }
  stages.back().run = [&, grow = stages.back().run](Evaluator& evaluator, FitState& state) {
    grow(evaluator, state);
    look_further(scene, options.global, evaluator, state);
  };
  return stages;
}

Vector with_new_clumps(const Communicator& comm, const Scene& scene, const FitState& state,
                       std::size_t band) {
  FitState bare = state;
  bare.basins.front().point.resize(scene.parameters.free().size());
  RoughView view(comm, scene, bare, 2, band);
  view.hold_lens(bare.best());
  const std::optional<Point> host = host_site(scene);
  Candidate best =
      best_descent(comm, view,
                   host ? Points{view.with_clump(bare.best(), *host)}
                        : with_further_clump(comm, view, bare.best(), view.foreground().data(), 3));
  if (band > 0 && !host) {
    best = unless_only_noise(comm, view, bare, best);
  }
  Vector point = grown(view, best, 1, 2, comm).point;
  std::ranges::copy(bare.best(), point.begin());
  return point;
}

Vector pointed_by_light(const Communicator& comm, const Scene& scene, const FitState& state,
                        std::size_t band) {
  if (scene.first().lights.empty()) {
    return state.light_point;
  }
  const RoughView view(comm, scene,
                       {.basins = {{state.light_point}},
                        .light_point = state.light_point,
                        .neighbours = state.neighbours},
                       2, band, RoughView::Images::apart);
  return fit_shape(view.cutout(), {.gaussians_only = true, .neighbours = neighbours_of(state)},
                   view.foreground().weights(), Vector(view.cutout().count()), state.light_point,
                   pointing_axes(scene, band), comm);
}

Vector further_neighbours(const Scene& scene, const FitState& state, std::size_t band) {
  RoughView view(Communicator::self(), scene, state, 1, band);
  view.hold_lens(state.best());
  view.allow_for_correlation(state.best());
  return find_neighbours(view, state.best(), true);
}

FitState find_lens(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator) {
  FitState state = first_state(scene);
  for (const Stage& stage : first_look(scene, options)) {
    stage.run(evaluator, state);
  }
  return state;
}

void find_clumps(const Scene& scene, Evaluator& evaluator, FitState& state) {
  find_light(scene, evaluator, state);
  survey(scene, {}, evaluator, state);
  grow_clumps(scene, evaluator, state);
}

}  // namespace lenstile
