#include "lenstile/model/fit.hpp"

#include "core/tuning.hpp"
#include "fit/stage.hpp"
#include "likelihood/grid/light_cost.hpp"
#include "search/chains.hpp"

namespace lenstile {

int coarsest_binning(const Observation& observation) {
  int binning = observation.used > tuning.grid.most_unbinned_pixels ? 2 : 1;
  while (observation.used / (binning * binning) > tuning.grid.most_rough_pixels) {
    binning *= 2;
  }
  return binning;
}

LensFit fit_lens(Evaluator& evaluator, const Scene& scene, const SearchOptions& options,
                 const std::optional<SamplerOptions>& sampler) {
  const Plan plan = plan_fit(scene, options);
  FitState state = first_state(scene);
  for (const Stage& stage : plan.stages) {
    run_stage(stage, evaluator, state);
  }
  if (!sampler) {
    return result_of(scene, state);
  }
  const Target target = plan.target(evaluator.pool(), state);
  evaluator.begin_stage("sample");
  std::vector<Chain> chains;
  extend_chains(evaluator, target.domain, target.cost,
                std::array{leading(state, target.domain.size()).optimum()}, *sampler, chains);
  return result_of(scene, state, kept_samples(chains, *sampler));
}

Vector fit_light(const Communicator& comm, const Scene& scene) {
  const Parameters& parameters = scene.parameters;
  if (std::ranges::count(parameters.axes_of("light."), true) == 0) {
    return parameters.domain().centre();
  }
  TaskPool pool(comm, comm.size());
  Evaluator evaluator(pool);
  ForwardModel model(comm, scene, Resolution::full(scene));
  return fit_light_shape(evaluator, model, 1);
}

SmoothCost smooth_objective(const Communicator& comm, const Scene& scene,
                            const SearchOptions& options, const Vector& reference) {
  struct Held {
    SearchOptions options;
    TaskPool pool;
    Plan plan = {};
    SmoothCost cost = {};

    Held(const SearchOptions& given, const Communicator& ranks)
        : options(given), pool(ranks, ranks.size()) {}
  };
  const auto held = std::make_shared<Held>(options, comm);
  held->plan = plan_fit(scene, held->options);
  const FitState state{.basins = {{reference}}, .light_point = reference, .anchor = reference};
  held->cost = held->plan.target(held->pool, state).cost;
  return {[held](ConstValues point) { return held->cost.value(point); },
          {},
          [held](const Domain& domain, ConstValues point) {
            return held->cost.differentiate ? held->cost.differentiate(domain, point)
                                            : held->cost.linearise(held->pool, domain, point);
          }};
}

Cost make_objective(const Communicator& comm, const Scene& scene, const SearchOptions& options,
                    const Vector& reference) {
  return smooth_objective(comm, scene, options, reference).value;
}

}  // namespace lenstile
