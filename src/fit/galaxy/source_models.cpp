#include "fit/galaxy/source_models.hpp"

#include "core/tuning.hpp"
#include "fit/galaxy/rough_view.hpp"
#include "likelihood/galaxy/light_shape.hpp"
#include "likelihood/galaxy/refinement.hpp"
#include "likelihood/galaxy/spline_term.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {
namespace {

Adaptation adaptation_of(const FitState& state) {
  return state.adaptation.empty()
             ? Adaptation()
             : Adaptation::of(state.adaptation, state.frame_point, state.anchor);
}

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

SourceModels& SourceModels::on(const Communicator& group) {
  if (group.handle() != crew_.comm().handle()) {
    crew_ = Crew(group);
    pixels_.reset();
    term_.reset();
  }
  return *this;
}

Domain SourceModels::domain(const FitState& state) const {
  return ClumpAxes(scene_).extended(scene_.parameters.searched(state.light_point), state.best());
}

LightTerms SourceModels::light_terms(const FitState& state) const {
  return {.neighbours = neighbours_of(state)};
}

std::shared_ptr<GalaxyPixels> SourceModels::pixels(const FitState& state) {
  if (!cutout_) {
    cutout_ = std::make_shared<const Cutout>(Cutout::full(scene_));
  }
  if (!pixels_ || pixels_made_for_ != std::pair{state.light_point, state.neighbours}) {
    pixels_ =
        std::make_shared<GalaxyPixels>(cutout_, state.light_point, light_terms(state), true, crew_);
    pixels_made_for_ = {state.light_point, state.neighbours};
  }
  auto weighted = std::make_shared<GalaxyPixels>(*pixels_);
  weighted->set_noise(adaptation_of(state).noise);
  return weighted;
}

std::shared_ptr<SourceTerm> SourceModels::term(const FitState& state) {
  if (!term_ || term_made_for_ != std::pair{state.light_point, state.adaptation} ||
      pixels_made_for_.second != state.neighbours) {
    term_.reset();
    if (Adaptation adaptation = adaptation_of(state); adaptation.nodes.empty()) {
      term_ = std::make_shared<ClumpTerm>(pixels(state));
    } else {
      term_ = std::make_shared<SplineTerm>(pixels(state), std::move(adaptation));
    }
    term_made_for_ = {state.light_point, state.adaptation};
  }
  return term_;
}

Target SourceModels::target(const FitState& state) {
  return {domain(state), position_terms(scene_, state.position_scale).add(term(state)).cost()};
}

void SourceModels::measure_noise(Evaluator& evaluator, FitState& state) {
  const Parameters& parameters = scene_.parameters;
  if (has_rigid_light(scene_) || (state.adaptation.empty() && !scene_.lights.empty())) {
    state.light_point = evaluator.remember(state.best(), [&] {
      std::vector<bool> free(parameters.free().size(), true);
      for (const std::size_t axis : parameters.searched().free_axes()) {
        free[axis] = false;
      }
      const std::shared_ptr<SourceTerm> now = term(state);
      const Vector arcs = now->source_at(state.best()).arcs;
      return fit_shape(*cutout_, light_terms(state), now->pixels().at(state.best()).weights(), arcs,
                       {state.best().begin(), state.best().begin() + std::ssize(free)}, free,
                       crew_.comm());
    });
  }
  domain(state).confine(state.basins.front().point);
  state.adaptation = evaluator.remember(state.best(), [&] {
    const std::shared_ptr<SourceTerm> now = term(state);
    const FittedSource source = now->source_at(state.best());
    GalaxyPixels seen = now->pixels();
    seen.learn_noise(state.best(), source.arcs, source.unknowns);
    Adaptation adaptation = adaptation_of(state);
    adaptation.noise = seen.noise();
    return adaptation.numbers();
  });
}

void SourceModels::adapt_splines(Evaluator& evaluator, FitState& state) {
  const Vector start = state.best();
  Adaptation adaptation = adaptation_of(state);
  state.basins.front().point.resize(scene_.parameters.free().size());
  state.anchor = state.best();
  const bool is_first = adaptation.nodes.empty();
  state.frame_point = is_first ? state.anchor : state.frame_point;
  state.adaptation = evaluator.remember(start, [&] {
    const std::shared_ptr<GalaxyPixels> seen = pixels(state);
    adaptation.frame_point = state.frame_point;
    adaptation.point = state.anchor;
    if (is_first) {
      ClumpTerm::Fit clumps = ClumpTerm(seen).fit(start);
      crew_.comm().broadcast(clumps.amplitudes);
      adaptation.smooth = lit_clumps(clumps).with_halo();
      adaptation.variances.assign(LogPrior::octaves, tuning.source.first_variance);
    }
    refine_nodes(*seen, adaptation);
    SplineTerm splines(seen, adaptation);
    splines.learn_prior(static_cast<int>(tuning.source.prior_rounds));
    return splines.adaptation().numbers();
  });
}

}  // namespace lenstile
