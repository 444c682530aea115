#include "fit/galaxy/band_model.hpp"

#include "core/tuning.hpp"
#include "fit/galaxy/find_lens.hpp"
#include "fit/galaxy/rough_view.hpp"
#include "likelihood/exposures.hpp"
#include "likelihood/galaxy/light_shape.hpp"
#include "likelihood/galaxy/refinement.hpp"
#include "likelihood/galaxy/spline_term.hpp"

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

}  // namespace

std::vector<Adaptation> adaptations_of(const Scene& scene, const FitState& state) {
  if (state.adaptation.empty()) {
    return {Adaptation::blank(scene, 0)};
  }
  std::vector<Adaptation> all;
  for (Pieces numbers(state.adaptation); !numbers.is_spent();) {
    all.push_back(Adaptation::of(numbers, scene, all.size(), state.frame_point, state.anchor));
  }
  return all;
}

std::vector<Point> point_places(const Scene& scene, const FitState& state) {
  if (!scene.points || !scene.has_gridless_source()) {
    return {};
  }
  return adaptations_of(scene, state).front().noise.points.value_or(PointState()).places;
}

const std::shared_ptr<const Cutout>& BandModel::cutout() {
  if (!cutout_) {
    cutout_ = std::make_shared<const Cutout>(Cutout::full(*scene_, band_));
  }
  return cutout_;
}

std::shared_ptr<GalaxyPixels> BandModel::pixels(const FitState& state, const GalaxyNoise& noise) {
  if (const std::array wanted{state.light_point, state.neighbours};
      !pixels_ || pixels_made_for_ != wanted) {
    pixels_ = std::make_shared<GalaxyPixels>(
        cutout(), state.light_point, LightTerms{.neighbours = neighbours_of(state)}, true, crew_);
    pixels_made_for_ = wanted;
    weighted_.reset();
  }
  if (const Vector wanted = Adaptation{noise}.numbers();
      !weighted_ || weighted_made_for_ != wanted) {
    weighted_ = std::make_shared<GalaxyPixels>(*pixels_);
    weighted_->set_noise(noise);
    weighted_->measure_pointing_slopes(noise.light);
    weighted_made_for_ = wanted;
  }
  return weighted_;
}

std::shared_ptr<SourceTerm> BandModel::term(const FitState& state, const Adaptation& adaptation) {
  if (const std::array wanted{state.light_point, state.neighbours, adaptation.numbers()};
      !term_ || term_made_for_ != wanted) {
    term_.reset();
    if (adaptation.nodes.empty()) {
      term_ = std::make_shared<ClumpTerm>(pixels(state, adaptation.noise));
    } else {
      term_ = std::make_shared<SplineTerm>(pixels(state, adaptation.noise), adaptation);
    }
    term_made_for_ = wanted;
  }
  return term_;
}

Adaptation BandModel::with_noise(const FitState& state, Adaptation adaptation, ConstValues point) {
  const std::shared_ptr<SourceTerm> now = term(state, adaptation);
  const FittedSource source = now->source_at(point);
  GalaxyPixels seen = now->pixels();
  seen.learn_noise(point, source.arcs, source.unknowns);
  adaptation.noise = seen.noise();
  return adaptation;
}

Adaptation BandModel::with_splines(const FitState& state, Adaptation adaptation,
                                   ConstValues point) {
  const std::shared_ptr<GalaxyPixels> seen = pixels(state, adaptation.noise);
  adaptation.frame_point = state.frame_point;
  adaptation.point = state.anchor;
  if (adaptation.nodes.empty()) {
    ClumpTerm::Fit clumps = ClumpTerm(seen).fit(point);
    crew_.comm().broadcast(clumps.amplitudes);
    adaptation.smooth = lit_clumps(clumps).with_halo();
    adaptation.variances.assign(LogPrior::octaves, tuning.source.first_variance);
  }
  const AllRays all(*seen, adaptation);
  refine_nodes(*seen, all, adaptation);
  SplineTerm splines(seen, adaptation, all);
  splines.learn_prior(static_cast<int>(tuning.source.prior_rounds));
  return splines.adaptation();
}

Adaptation BandModel::renewed(const FitState& state, const Adaptation& old, bool knows_noise,
                              ConstValues clumps) {
  const Communicator& comm = crew_.comm();
  // Ranks must go on from the same bits, as they would from a step of the journal.
  const auto of_root = [&](const Adaptation& own) {
    Pieces numbers(comm.from_root(own.numbers()));
    return Adaptation::of(numbers, *scene_, band_, state.frame_point, state.anchor);
  };
  Vector point = clumps.empty() ? with_new_clumps(comm, *scene_, state, band_) : state.best();
  point.insert(point.end(), clumps.begin(), clumps.end());
  Adaptation adaptation{old.noise};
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
                              ConstValues weights_and_arcs) {
  const Parameters& parameters = scene_->parameters;
  std::vector<bool> free(parameters.free().size(), true);
  for (const std::size_t axis : parameters.searched().free_axes()) {
    free[axis] = false;
  }
  const ConstValues weights = weights_and_arcs.first(cutout()->count());
  return fit_shape(*cutout(), {.neighbours = neighbours_of(state)},
                   {weights.begin(), weights.end()}, weights_and_arcs.subspan(weights.size()),
                   {state.best().begin(), state.best().begin() + std::ssize(free)}, free, comm);
}

}  // namespace lenstile
