#include "fit/grid/coarse_search.hpp"

#include <array>

#include "likelihood/grid/objective.hpp"

namespace lenstile {
namespace {

constexpr int iterations = 10;
constexpr double reach = 3.5;
constexpr double arc_pixels_a_source_pixel = 4;
constexpr std::size_t basins_a_cap = 2;

/// On a log scale, from the least spread that any lens gives (0) to that of the bare image (1).
constexpr std::array caps{0.2, 0.5, HUGE_VAL};

}  // namespace

Cost coarse_cost(ForwardModel& model, const Vector& light_point,
                 std::span<const GridRequest> requests, double position_scale) {
  model.shape_light(light_point);
  Calibration calibration{light_point, model.projection().amplitudes(model.data()), {}};
  model.find_arcs(model.light(light_point, calibration.amplitudes));
  const int side = std::clamp(
      static_cast<int>(std::sqrt(model.bright_pixels() / arc_pixels_a_source_pixel)), 14, 64);
  for (const GridRequest& request : requests) {
    calibration.rules.push_back({request, request.size.value_or(Size{side, side}), reach});
  }
  model.set_rules(calibration.rules);
  return lens_cost(model, calibration,
                   {.objective = Objective::chi2,
                    .iterations = iterations,
                    .frozen_light = true,
                    .position_scale = position_scale})
      .value;
}

std::vector<Candidate> coarse_search(Evaluator& evaluator, ForwardModel& model,
                                     const Domain& domain, const Cost& cost,
                                     const GlobalOptions& options) {
  const Vector centre = domain.centre();
  const Communicator& world = evaluator.pool().world();
  const double unlensed = world.from_root(model.spread(centre, false));
  // The priors are in units of χ², so the spread is scaled to outweigh them within a few σ.
  constexpr double weight = 300;
  const Cost focus = [&](ConstValues point) { return weight * model.spread(point) / unlensed; };
  evaluator.begin_stage("focus");
  GlobalOptions part = options;
  part.generations = std::min(options.generations, 25);
  const double least = world.from_root(std::min(
      model.spread(global_search(evaluator, domain, focus, part).front().point), unlensed));

  evaluator.begin_stage("swarm");
  std::vector<Candidate> found;
  const std::size_t first_step = evaluator.journal().size();
  for (std::size_t k = 0; k < caps.size(); ++k) {
    const double cap = std::isinf(caps[k]) ? HUGE_VAL : least * std::pow(unlensed / least, caps[k]);
    const Cost capped = [&](ConstValues point) {
      const double excess = std::isinf(cap) ? 0 : model.spread(point) / cap;
      return excess > 1 ? rejected * excess : cost(point);
    };
    part.generations =
        (options.generations - static_cast<int>(evaluator.journal().size() - first_step)) /
        static_cast<int>(caps.size() - k);
    part.seed = options.seed * caps.size() + k;
    std::vector<Candidate> basins = global_search(evaluator, domain, capped, part);
    basins.resize(std::min(basins.size(), basins_a_cap));
    found.insert(found.end(), basins.begin(), basins.end());
  }
  found = distinct(std::move(found), domain, 0.06);
  // A lens that fits worse than the best although its source is much larger is only copying the
  // image.
  const Candidate best = found.front();
  const double widest = 1.6 * model.spread(best.point);
  std::erase_if(found, [&](const Candidate& basin) {
    return basin.value > best.value && (basin.value > 3 * best.value ||
                                        world.from_root(model.spread(basin.point) - widest) > 0);
  });
  return found;
}

}  // namespace lenstile
