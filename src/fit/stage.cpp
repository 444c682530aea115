#include "fit/stage.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/require.hpp"
#include "likelihood/scene_tracer.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

Plan plan_fit(const Scene& scene, const SearchOptions& options) {
  if (!scene.has_pixels()) {
    return position_plan(scene, options);
  }
  if (scene.has_gridless_source()) {
    return galaxy_plan(scene, options);
  }
  return scene.has_tied_sources() ? field_plan(scene, options) : grid_plan(scene, options);
}

FitState first_state(const Scene& scene) {
  const Vector centre = scene.parameters.domain().centre();
  return {.basins = {{centre}}, .light_point = centre};
}

void run_stage(const Stage& stage, Evaluator& evaluator, FitState& state) {
  require(!state.basins.empty(), "a lens for each stage to start from");
  if (stage.wide) {
    evaluator.widen();
  }
  evaluator.begin_stage(stage.name);
  stage.run(evaluator, state);
}

FitState leading(FitState state, std::size_t axes) {
  require(state.covariance.rows >= axes, "a finished fit");
  std::vector<std::size_t> first(axes);
  std::iota(first.begin(), first.end(), 0);
  state.covariance = block_of(state.covariance, first, first);
  state.basins.front().point.resize(axes);
  return state;
}

LensFit result_of(const Scene& scene, const FitState& state, std::vector<Chain> chains) {
  const std::size_t axes = scene.parameters.free().size();
  LensFit fit{leading(state, axes).optimum(),
              {},
              state.lambda,
              state.error_scale,
              std::move(chains),
              state.warnings,
              state.envelope};
  for (Chain& chain : fit.chains) {
    for (Candidate& sample : chain) {
      sample.point.resize(axes);
    }
  }
  for (std::size_t k = 0; k < state.grids.size(); ++k) {
    fit.grids.push_back(state.grids.at(scene.sources[k].section));
  }
  return fit;
}

void refuse_unmet_positions(const Scene& scene, const Candidate& best) {
  if (!(best.value < rejected) && !scene.image_systems.empty()) {
    refuse("positions: no lens in the priors meets them: the best leaves their rays ",
           scene.position_scatter(best.point), " arcsec apart, and positions.tolerance is ",
           scene.position_tolerance, "; check the positions and the priors");
  }
}

void copy_axes(const std::vector<bool>& flags, ConstValues from, Values to) {
  for (std::size_t axis = 0; axis < flags.size(); ++axis) {
    to[axis] = flags[axis] ? from[axis] : to[axis];
  }
}

Domain lensing_domain(const Parameters& parameters, ConstValues point) {
  return parameters.domain().only(lensing_axes(parameters), point);
}

}  // namespace lenstile
