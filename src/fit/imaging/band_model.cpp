#include "fit/imaging/band_model.hpp"

#include <numeric>

#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/find_lens.hpp"
#include "fit/imaging/rough_view.hpp"
#include "likelihood/imaging/light_shape.hpp"
#include "likelihood/imaging/outlines.hpp"
#include "likelihood/imaging/refinement.hpp"

namespace lenstile {
namespace {

/// Without the clumps that came out dark.
SmoothSource lit_clumps(const SmoothSource& all) {
  SmoothSource lit;
  for (std::size_t k = 0; k < all.clumps.size(); ++k) {
    if (all.amplitudes[k] > 0) {
      lit.clumps.push_back(all.clumps[k]);
      lit.amplitudes.push_back(all.amplitudes[k]);
    }
  }
  return lit.clumps.empty() ? SmoothSource{{all.clumps.front()}, {1e-30}} : lit;
}

BandNoise noise_beside(const FittedSource& source, BandPixels seen, ConstValues point) {
  seen.learn_noise(point, source.arcs, source.unknowns);
  return seen.noise();
}

double typical_sigma(const Cutout& cutout) {
  const Vector& weights = cutout.weights();
  const double count = cutout.comm().sum(static_cast<double>(weights.size()));
  return count / cutout.comm().sum(std::accumulate(weights.begin(), weights.end(), 0.0));
}

/// Values of one field's pixels, on those of another. They are zero where it has none. Collective.
Vector carried_over(ConstValues values, const Cutout& from, const Cutout& to) {
  Vector all;
  for (const Cutout::Part& part : from.parts()) {
    for (std::size_t i = part.first_pixel; const auto [x, y] : part.blur.outputs()) {
      all.insert(all.end(), {static_cast<double>(part.image), 1.0 * x, 1.0 * y, values[i++]});
    }
  }
  all = from.comm().concatenate(all);
  std::map<std::array<double, 3>, double> known;
  for (std::size_t k = 0; k < all.size(); k += 4) {
    known[{all[k], all[k + 1], all[k + 2]}] = all[k + 3];
  }
  Vector carried;
  for (const Cutout::Part& part : to.parts()) {
    for (const auto [x, y] : part.blur.outputs()) {
      const auto found = known.find({static_cast<double>(part.image), 1.0 * x, 1.0 * y});
      carried.push_back(found == known.end() ? 0 : found->second);
    }
  }
  return carried;
}

/// (S/N)² under the user's noise.
double power_of(Vector arcs, const Cutout& cutout) {
  multiply_each(arcs, cutout.weights(), arcs);
  return cutout.comm().dot(arcs, arcs);
}

}  // namespace

std::vector<SourceLens> lenses_of(const Scene& scene, const FitState& state) {
  std::map<std::string, LocalCorrections> corrections;
  for (std::size_t axis = scene.parameters.free().size();
       const auto& [section, sites] : state.sites) {
    const auto source = std::ranges::find(scene.sources, section, &SourcePlane::section);
    axis += (corrections[section] = {source->corrections, sites, axis}).axes().size();
  }
  std::vector<SourceLens> lenses;
  for (const SourcePlane& source : scene.sources) {
    lenses.emplace_back(scene, lenses.size(), corrections[source.section]);
  }
  return lenses;
}

Adaptation blank_adaptation(const Scene& scene, const FitState& state, std::size_t band) {
  std::vector<SourceLens> lenses = lenses_of(scene, state);
  std::erase_if(lenses, [&](const SourceLens& lens) {
    return lens.plane().system && scene.bands.size() > 1 &&
           std::ranges::none_of(exposures_of(scene, band), [&](const Exposure& exposure) {
             return shows(scene, exposure, lens.plane());
           });
  });
  return Adaptation::blank(scene, band, lenses);
}

std::vector<Adaptation> adaptations_of(const Scene& scene, const FitState& state) {
  if (state.adaptation.empty()) {
    return {blank_adaptation(scene, state, 0)};
  }
  std::vector<Adaptation> all;
  for (Pieces numbers(state.adaptation); !numbers.is_spent();) {
    all.push_back(blank_adaptation(scene, state, all.size())
                      .with_numbers(numbers, state.frame_point, state.anchor));
  }
  return all;
}

std::vector<Point> point_places(const Scene& scene, const FitState& state) {
  if (!scene.points || !scene.has_gridless_source()) {
    return {};
  }
  return adaptations_of(scene, state).front().noise.points.value_or(PointState()).places;
}

const std::shared_ptr<const Cutout>& BandModel::cutout(const Adaptation& adaptation) {
  Vector wanted;
  if (scene_->has_tied_sources()) {
    wanted = adaptation.frame_point;
    for (const AdaptedSource& source : adaptation.sources) {
      const Clump& outline = source.outline;
      wanted.insert(wanted.end(), {outline.centre.x, outline.centre.y, outline.radius,
                                   outline.ellipticity.x, outline.ellipticity.y});
    }
  }
  const std::optional<PointState>& points = adaptation.noise.points;
  for (const PsfCorrection& correction :
       points ? points->corrections : std::vector<PsfCorrection>()) {
    std::ranges::copy(correction.numbers(), std::back_inserter(wanted));
  }
  if (!cutout_ || cutout_made_for_ != wanted) {
    term_ = nullptr;
    pixels_ = weighted_ = nullptr;
    std::vector<Exposure> exposures = exposures_of(*scene_, band_);
    for (std::size_t k = 0; points && k < exposures.size(); ++k) {
      exposures[k] = with_corrected_psf(std::move(exposures[k]), points->corrections.at(k));
    }
    cutout_ = std::make_shared<const Cutout>(
        points || wanted.empty() ? Cutout::full(*scene_, std::move(exposures))
                                 : outlined_pixels(*scene_, band_, adaptation, crew_.comm()));
    cutout_made_for_ = wanted;
  }
  return cutout_;
}

std::shared_ptr<BandPixels> BandModel::pixels(const FitState& state, const Adaptation& adaptation) {
  const BandNoise& noise = adaptation.noise;
  const bool is_field = cutout(adaptation)->is_field();
  if (const std::array wanted{state.light_point, state.neighbours, noise.point_moves};
      !pixels_ || pixels_made_for_ != wanted) {
    pixels_ = std::make_shared<BandPixels>(
        cutout_, state.light_point,
        LightTerms{.neighbours = neighbours_of(state), .point_moves = noise.point_moves}, true,
        is_field ? Crew() : crew_);
    pixels_made_for_ = wanted;
    weighted_.reset();
  }
  if (const Vector wanted = Adaptation{noise}.numbers();
      !weighted_ || weighted_made_for_ != wanted) {
    weighted_ = std::make_shared<BandPixels>(*pixels_);
    weighted_->set_noise(noise);
    weighted_->measure_pointing_derivatives(noise.light);
    weighted_made_for_ = wanted;
  }
  return weighted_;
}

std::shared_ptr<SourceTerm> BandModel::term(const FitState& state, const Adaptation& adaptation) {
  if (const std::array wanted{state.light_point, state.neighbours, adaptation.numbers()};
      !term_ || term_made_for_ != wanted) {
    term_.reset();
    if (adaptation.has_splines()) {
      term_ = SplineTerm::make(pixels(state, adaptation), adaptation);
    } else {
      term_ = std::make_shared<ClumpTerm>(pixels(state, adaptation));
    }
    term_made_for_ = wanted;
  }
  return term_;
}

Adaptation BandModel::with_noise(const FitState& state, Adaptation adaptation, ConstValues point) {
  const std::shared_ptr<SourceTerm> now = term(state, adaptation);
  adaptation.noise = noise_beside(now->source_at(point), now->pixels(), point);
  return adaptation;
}

std::shared_ptr<SplineTerm> BandModel::refined(const FitState& state, Adaptation adaptation,
                                               std::span<const Brightness> known,
                                               double most_nodes) {
  const std::shared_ptr<BandPixels> seen = pixels(state, adaptation);
  const Vector point = adaptation.point;
  std::shared_ptr<SplineTerm> splines = SplineTerm::make(
      seen, std::move(adaptation), [&](std::size_t k, const AllRays& all, AdaptedSource& source) {
        source.variances.resize(LogPrior::octaves, tuning.source.first_variance);
        refine_nodes(*seen, point, all, known[k], most_nodes, source);
      });
  splines->learn_priors(static_cast<int>(tuning.source.prior_rounds));
  return splines;
}

Adaptation BandModel::with_splines(const FitState& state, Adaptation adaptation,
                                   ConstValues point) {
  adaptation.point = state.anchor;
  if (!adaptation.has_splines()) {
    ClumpTerm::Fit clumps = ClumpTerm(pixels(state, adaptation)).fit(point);
    crew_.comm().broadcast(clumps.amplitudes);
    adaptation.sources.front().smooth = lit_clumps(clumps).with_halo();
    adaptation.frame_point = adaptation.point;
  }
  const std::array known{reframe(*pixels(state, adaptation), adaptation)};
  return refined(state, adaptation, known, tuning.source.most_nodes)->adaptation();
}

Adaptation BandModel::of_root(const Adaptation& own) const {
  Pieces numbers(crew_.comm().from_root(own.numbers()));
  return own.with_numbers(numbers, own.frame_point, own.point);
}

Adaptation BandModel::outlined(Evaluator& evaluator, const FitState& state, Adaptation adaptation,
                               bool rough) {
  if (evaluator.gives_up(crew_.comm())) {
    return adaptation;
  }
  const Vector& point = state.best();
  const std::size_t count = adaptation.sources.size();
  std::vector<Brightness> known(count);
  std::shared_ptr<SourceTerm> fitted = adaptation.has_splines() ? term(state, adaptation) : nullptr;
  adaptation.frame_point = adaptation.point = point;
  const double pixel = finest_pixel(exposures_of(*scene_, band_));
  if (!fitted) {
    for (AdaptedSource& source : adaptation.sources) {
      source.outline = first_outline(source.lens, point, pixel);
    }
    adaptation = of_root(adaptation);
    const double sigma = typical_sigma(*cutout(adaptation));
    adaptation.noise.smooth_width = sigma;
    for (std::size_t k = 0; k < count; ++k) {
      AdaptedSource& source = adaptation.sources[k];
      source.smooth = first_smooth_source(source.outline, sigma);
      known[k] = known_brightness(*cutout_, source);
    }
    const std::shared_ptr<SplineTerm> first =
        refined(state, adaptation, known, tuning.arcs.rough_nodes);
    adaptation = first->adaptation();
    fitted = first;
  }
  bool is_fine_enough = false;
  for (int refits = 0;; ++refits) {
    const FittedSource found = fitted->source_at(point);
    const double old_variance = adaptation.noise.variance;
    adaptation.noise = noise_beside(found, fitted->pixels(), point);
    const double sigma = typical_sigma(fitted->pixels().cutout()) *
                         std::sqrt(adaptation.noise.variance * adaptation.noise.correlation);
    fitted = term_ = nullptr;
    Adaptation next = adaptation;
    bool grows = false;
    for (std::size_t k = 0; k < count; ++k) {
      const SourceLight& light = found.lights[k];
      AdaptedSource& source = next.sources[k];
      grows = measure_extent(light.brightness, light.centre, pixel, sigma, source) || grows;
      // Where the old splines end, the new ones start from a little of the smooth part.
      known[k] = [old = light.brightness, smooth = source.smooth](std::span<const Point> at) {
        Vector values = smooth.brightness(at);
        std::ranges::transform(values, old(at), values.begin(),
                               [](double a, double b) { return std::max(a / 4, b); });
        return values;
      };
    }
    const bool may_go_on = refits < tuning.arcs.most_refits;
    grows = crew_.comm().any(grows) && may_go_on;
    const bool sharpens = crew_.comm().any(
        may_go_on && old_variance > tuning.arcs.regrowth * adaptation.noise.variance);
    if ((is_fine_enough && !grows && !sharpens) || evaluator.gives_up(crew_.comm())) {
      return adaptation;
    }
    is_fine_enough = rough || !grows;
    const std::shared_ptr<SplineTerm> splines =
        refined(state, of_root(next), known,
                rough || grows ? tuning.arcs.rough_nodes : tuning.source.most_nodes);
    adaptation = splines->adaptation();
    fitted = splines;
  }
}

Adaptation BandModel::renewed(const FitState& state, const Adaptation& old, bool knows_noise,
                              ConstValues clumps) {
  const Communicator& comm = crew_.comm();
  Vector point = clumps.empty() ? with_new_clumps(comm, *scene_, state, band_) : state.best();
  point.insert(point.end(), clumps.begin(), clumps.end());
  Adaptation adaptation = blank_adaptation(*scene_, state, band_);
  adaptation.noise = old.noise;
  if (!knows_noise) {
    adaptation = of_root(with_noise(state, adaptation, point));
  }
  std::vector<bool> is_clump(state.best().size());
  is_clump.resize(point.size(), true);
  const Domain domain =
      ClumpAxes(*scene_).extended(scene_->parameters.domain(), point).only(is_clump, point);
  TaskPool pool(comm, comm.size());
  Evaluator evaluator(pool);
  point = polish(evaluator, domain, Posterior().add(term(state, adaptation)).cost(), point,
                 static_cast<int>(tuning.source.clump_steps), tuning.source.rough_gain)
              .point;
  adaptation = of_root(with_splines(state, adaptation, point));
  if (!knows_noise) {
    adaptation = of_root(with_noise(state, adaptation, state.best()));
  }
  return with_splines(state, adaptation, state.best());
}

/// A field's fitted pixels differ from lens to lens, and so do not serve to compare two. Its arcs
/// are laid on pixels that do not, and the light and the noise are fitted to those afresh. The
/// sources keep their posterior, so the result is a variational bound.
double BandModel::marginal_cost(const FitState& state, const Adaptation& adaptation) {
  const Vector& point = state.best();
  const std::shared_ptr<SourceTerm> fitted = term(state, adaptation);
  if (!cutout_->is_field()) {
    return fitted->marginal_cost(point);
  }
  const FittedSource source = fitted->source_at(point);
  const double of_sources =
      fitted->evaluate(point).value + source.occam - fitted->pixels().misfit(point, source.arcs);
  const auto near =
      std::make_shared<const Cutout>(pixels_near_images(*scene_, band_, adaptation, crew_.comm()));
  const Vector arcs = carried_over(source.arcs, *cutout_, *near);
  if (crew_.comm().any(!(2 * power_of(arcs, *near) > power_of(source.arcs, *cutout_)))) {
    return std::nan("");
  }
  BandPixels seen(near, state.light_point, {.point_moves = adaptation.noise.point_moves}, false);
  seen.set_noise({.smooth_width = typical_sigma(*near)});
  for (int pass = 0; pass < 2; ++pass) {
    seen.learn_noise(point, arcs, source.unknowns);
  }
  const double misfit = seen.misfit(point, arcs);
  return of_sources + misfit + seen.normalisation(point, arcs, source.unknowns);
}

Vector BandModel::weights_and_arcs(const FitState& state, const Adaptation& adaptation) {
  const std::shared_ptr<SourceTerm> now = term(state, adaptation);
  Vector arcs = now->source_at(state.best()).arcs;
  if (scene_->points) {
    add_scaled(arcs, 1, now->pixels().fit_light(state.best(), arcs).points);
  }
  Vector both = now->pixels().at(state.best()).weights();
  both.insert(both.end(), arcs.begin(), arcs.end());
  return both;
}

Vector BandModel::refit_light(const Communicator& comm, const FitState& state,
                              const Adaptation& adaptation, ConstValues weights_and_arcs) {
  const Parameters& parameters = scene_->parameters;
  std::vector<bool> free(parameters.free().size(), true);
  for (const std::size_t axis : parameters.searched().free_axes()) {
    free[axis] = false;
  }
  const ConstValues weights = weights_and_arcs.first(weights_and_arcs.size() / 2);
  return fit_shape(*cutout(adaptation), {.neighbours = neighbours_of(state)},
                   {weights.begin(), weights.end()}, weights_and_arcs.subspan(weights.size()),
                   {state.best().begin(), state.best().begin() + std::ssize(free)}, free, comm);
}

}  // namespace lenstile
