#include <set>

#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/source_models.hpp"
#include "fit/missing_mass.hpp"
#include "fit/warnings.hpp"
#include "likelihood/image_report.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {
namespace {

/// The last round's priors were those of its anchor, which still serve within a few σ of it. Among
/// hundreds of amplitudes one will always move by that much, so those count by their rms.
bool has_settled(WholeModels& field, const FitState& state) {
  SourceModels& models = field.models(state);
  const Domain domain = models.domain(state);
  const std::size_t first = field.smooth().parameters.free().size();
  const std::size_t end = models.scene().parameters.free().size();
  double squares = 0;
  double farthest = 0;
  for (const std::size_t i : domain.free_axes()) {
    const double sigmas = std::abs(domain.offset(i, state.anchor[i], state.best()[i])) /
                          std::sqrt(state.covariance(i, i));
    if (i >= first && i < end) {
      squares += sigmas * sigmas / static_cast<double>(end - first);
    } else if (!(sigmas <= farthest)) {
      farthest = sigmas;
    }
  }
  return farthest < tuning.arcs.settled_sigmas &&
         2 * std::sqrt(squares) < tuning.arcs.settled_sigmas;
}

/// Places all over the arcs, as near together as the finest missing mass can tell apart.
std::vector<Point> places_on_arcs(const Scene& scene, const FitState& state, double spacing) {
  std::set<std::pair<long, long>> cells;
  for (std::size_t band = 0; const Adaptation& adaptation : adaptations_of(scene, state)) {
    for (const Exposure& exposure : exposures_of(scene, band++)) {
      const Observation& seen = exposure.observation;
      for (const AdaptedSource& source : adaptation.sources) {
        for (const auto [x, y] : source.lens.pixels_in(adaptation.frame_point, exposure,
                                                       seen.active, source.outline, 0)) {
          const Point at = exposure.to_frame({seen.grid.x_of(x), seen.grid.y_of(y)});
          cells.emplace(std::lround(at.x / spacing), std::lround(at.y / spacing));
        }
      }
    }
  }
  if (static_cast<double>(cells.size()) > 4 * tuning.missing_mass.most_arc_modes) {
    return places_on_arcs(scene, state, 1.3 * spacing);
  }
  std::vector<Point> places;
  places.reserve(cells.size());
  for (const auto& [i, j] : cells) {
    places.push_back({spacing * static_cast<double>(i), spacing * static_cast<double>(j)});
  }
  return places;
}

/// The listed images have given the missing mass its first modes, and the arcs now add theirs.
void free_mass_on_arcs(WholeModels& field, const Communicator& world, const FittedMissingMass& mass,
                       FitState& state) {
  replace_missing_mass(
      field.smooth(), mass,
      places_on_arcs(field.models(state).scene(), state, mass.basis.spacing(0) / 2), state);
  for (Vector* numbers : {&state.missing_mass["probes"], &state.basins.front().point, &state.anchor,
                          &state.frame_point, &state.light_point}) {
    *numbers = world.from_root(*numbers);
  }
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

/// The listed images, and any bright one that is only predicted. The least magnified comes first
/// and is left uncorrected, since it is the likeliest to show the whole source.
Vector sites_of(const SystemReport& system) {
  std::vector<std::pair<double, Point>> images;
  for (std::size_t i = 0; i < system.predicted.size(); ++i) {
    const double magnification =
        std::abs(system.predicted[i].value_or(LensedImage()).magnification);
    images.emplace_back(magnification > 1 ? magnification : HUGE_VAL,
                        system.listed->images[i].position);
  }
  std::ranges::stable_sort(images, {}, [](const auto& image) { return image.first; });
  for (const LensedImage& image : system.unlisted) {
    if (std::abs(image.magnification) > tuning.arcs.least_site_magnification) {
      images.emplace_back(0, image.position);
    }
  }
  Vector sites;
  for (const auto& [magnification, at] : images) {
    sites.insert(sites.end(), {at.x, at.y});
  }
  return sites;
}

/// Gives the state its sites, and its best point their corrections, which start at zero.
void place_corrections(const SourceModels& models, const Communicator& world, FitState& state) {
  const Scene& scene = models.scene();
  std::optional<ImageReport> report;
  for (const SourcePlane& source : scene.sources) {
    if (source.corrections != Corrections::none) {
      report = report ? report : report_images(scene, state.best());
      state.sites[source.section] =
          world.from_root(sites_of(report->systems.at(source.system.value_or(0))));
    }
  }
  state.basins.front().point.resize(models.domain(state).size(), 0.5);
}

/// Adapts the sources to the best lens so far, and polishes with them held.
void fit_round(WholeModels& field, Evaluator& evaluator, FitState& state, int round, int most_steps,
               const std::vector<bool>& held) {
  const Communicator& world = evaluator.pool().world();
  std::optional<FittedMissingMass> mass = FittedMissingMass::of(state);
  // A few systems say little of the sizes, and the arcs' own modes then say more.
  const std::optional<MissingMassSizes> sizes =
      mass && round == 3
          ? sizes_by_pixels(evaluator,
                            field.models(state).on(evaluator.pool().group()).target(state),
                            field.smooth(), state)
          : std::nullopt;
  if (round > 2 && !sizes && has_settled(field, state)) {
    return;
  }
  if (mass && (round == 2 || sizes)) {
    mass->sizes = sizes.value_or(mass->sizes);
    free_mass_on_arcs(field, world, *mass, state);
  }
  renew_missing_mass_chi2(field.smooth(), state);
  SourceModels& models = field.models(state).on(evaluator.pool().group());
  if (round == 1) {
    keep_margins(models.scene(), world, state);
    place_corrections(models, world, state);
  }
  const bool rough = round == 1;
  models.outline_sources(evaluator, state, rough);
  Target target = models.target(state);
  target.cost.bent = bent_by_missing_mass(field.smooth(), state);
  std::vector<bool> free(target.domain.size());
  for (const std::size_t i : target.domain.free_axes()) {
    free[i] = i >= held.size() || !held[i];
  }
  target.domain = held.empty() ? target.domain : target.domain.only(free, state.best());
  const double gain =
      (rough ? tuning.arcs.rough_gain : tuning.arcs.final_gain) *
      std::min(static_cast<double>(target.domain.free_axes().size()), tuning.arcs.most_gain_axes);
  state.take(polish(evaluator, target.domain, target.cost, state.best(), most_steps, gain));
  const BandNoise noise = adaptations_of(models.scene(), state).front().noise;
  state.error_scale = std::sqrt(noise.variance * noise.correlation);
}

/// A state that has only a lens gets its sources here.
FitState with_sources(SourceModels& models, const Communicator& group, FitState state) {
  models.on(group);
  if (state.adaptation.empty()) {
    TaskPool pool(group, group.size());
    Evaluator evaluator(pool);
    for (int round = 1; round <= 2; ++round) {
      models.outline_sources(evaluator, state, round == 1);
    }
  }
  return state;
}

void review_field(WholeModels& field, Evaluator& evaluator, FitState& state) {
  if (!has_settled(field, state)) {
    state.warnings.emplace_back(
        "the fit to the arcs had not settled when it ended; look at their residuals in arcs.png");
  }
  SourceModels& models = field.models(state);
  const Target target = models.target(with_sources(models, evaluator.pool().group(), state));
  measure_distance_left(evaluator, target, state);
  if (!state.missing_mass.empty()) {
    measure_evidence_with_missing_mass(evaluator, field.smooth(), models.marginal_cost(state),
                                       state);
  } else if (!state.adaptation.empty()) {
    measure_evidence(evaluator, models.scene(), target, models.marginal_cost(state), state);
  }
  warn_of_rivals(field.smooth().parameters, margins_of(state), state);
  warn_of_edges(field.smooth().parameters, state);
}

}  // namespace

Plan field_plan(const Scene& scene, const SearchOptions& options) {
  const auto field = std::make_shared<WholeModels>(scene);
  const int steps = options.polish ? static_cast<int>(tuning.arcs.most_steps) : 0;
  std::vector<Stage> stages = position_stages(scene, options);
  for (int round = 1; round <= tuning.arcs.most_rounds; ++round) {
    stages.push_back({text("arcs ", round), [=](Evaluator& evaluator, FitState& state) {
                        fit_round(*field, evaluator, state, round, steps, {});
                      }});
  }
  stages.push_back({"review", [field](Evaluator& evaluator, FitState& state) {
                      review_field(*field, evaluator, state);
                    }});
  return {stages,
          [field](TaskPool& pool, const FitState& state) {
            if (!state.missing_mass.empty()) {
              return marginal_target(field->smooth(), state);
            }
            SourceModels& models = field->models(state);
            return models.target(with_sources(models, pool.group(), state));
          },
          [field](const Communicator& comm, const FitState& state) {
            SourceModels& models = field->models(state);
            return reconstruct_source(comm, models, with_sources(models, comm, state));
          },
          false};
}

Reconstruction invert_field(const Communicator& comm, const Scene& scene, const Vector& point) {
  WholeModels field(scene);
  FitState state{.basins = {{point}}, .light_point = point, .anchor = point};
  TaskPool pool(comm, comm.size());
  Evaluator evaluator(pool);
  const bool has_corrections = std::ranges::any_of(scene.sources, [](const SourcePlane& source) {
    return source.corrections != Corrections::none;
  });
  for (int round = 1; has_corrections && round <= tuning.arcs.most_rounds; ++round) {
    fit_round(field, evaluator, state, round, static_cast<int>(tuning.arcs.most_steps),
              std::vector(point.size(), true));
  }
  SourceModels& models = field.models(state);
  return reconstruct_source(pool.group(), models, with_sources(models, pool.group(), state));
}

}  // namespace lenstile
