#include "core/points.hpp"
#include "core/tuning.hpp"
#include "fit/missing_mass.hpp"
#include "fit/warnings.hpp"
#include "lenstile/io/text.hpp"
#include "likelihood/image_report.hpp"
#include "likelihood/positions.hpp"
#include "search/descend.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Positions searching = tuning.positions;

SmoothCost cost_of_misses(const Scene& scene, Miss miss, double error_scale = 1) {
  return miss == Miss::exact ? position_terms(scene, error_scale).cost()
                             : Posterior().add(std::make_shared<PositionsTerm>(scene, miss)).cost();
}

/// Each start is a whole task, taken down through the three measures of a miss in turn.
std::vector<Candidate> descend_from(Evaluator& evaluator, const Scene& scene, const Domain& domain,
                                    const Points& starts) {
  Vector question;
  for (const Vector& start : starts) {
    question.insert(question.end(), start.begin(), start.end());
  }
  const Vector flat = evaluator.remember(question, [&] {
    const auto task = [&](std::size_t i, Values end) {
      Vector point = starts[i];
      for (const Miss miss : {Miss::scatter, Miss::linear, Miss::exact}) {
        point = descend(domain, cost_of_misses(scene, miss), point,
                        static_cast<int>(searching.most_steps), searching.least_gain)
                    .point;
      }
      std::ranges::copy(point, end.begin());
    };
    return evaluator.pool().map(starts.size(), domain.size(), task).values;
  });
  Points ends;
  for (std::size_t i = 0; i < starts.size(); ++i) {
    ends.emplace_back(flat.data() + i * domain.size(), flat.data() + (i + 1) * domain.size());
  }
  const Vector values = evaluator.values(domain, ends, cost_of_misses(scene, Miss::exact).value);
  std::vector<Candidate> found;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    found.push_back({ends[i], values[i]});
  }
  return found;
}

bool agree_on_best(const std::vector<Candidate>& found) {
  const double best = std::ranges::min(found, {}, &Candidate::value).value;
  return static_cast<double>(std::ranges::count_if(found, [&](const Candidate& other) {
           return other.value <= best + searching.same_value * std::max(1.0, best / 100);
         })) >= searching.agreements;
}

/// Whether two points differ only in names, as when two halos have traded places.
bool are_one_lens(const Scene& scene, ConstValues a, ConstValues b) {
  const auto distortions = [&](ConstValues point) {
    return tracer_at(scene, point).focus(listed_rays(scene, point)).jacobians;
  };
  return std::ranges::equal(distortions(a), distortions(b), [](const Linear& p, const Linear& q) {
    return std::hypot(p.xx - q.xx, p.xy - q.xy, p.yy - q.yy) < searching.same_distortion;
  });
}

/// From the swarm's basins and the state's, and then from draws of the priors.
std::vector<Candidate> search_positions(Evaluator& evaluator, const Scene& scene,
                                        const GlobalOptions& options, const FitState& state) {
  const Domain domain = lensing_domain(scene.parameters, state.light_point);
  GlobalOptions brief = options;
  brief.generations = std::min(options.generations, static_cast<int>(searching.swarm_generations));
  std::vector<Candidate> offered =
      global_search(evaluator, domain, cost_of_misses(scene, Miss::scatter).value, brief);
  offered.insert(offered.end(), state.basins.begin(), state.basins.end());

  const Random random(options.seed, Stream::uncertainty);
  std::vector<Candidate> found;
  for (int batch = 0; batch < searching.most_batches; ++batch) {
    Points starts(static_cast<std::size_t>(searching.starts_a_batch));
    for (std::size_t i = 0, draw = found.size(); i < starts.size(); ++i, ++draw) {
      starts[i] = draw < offered.size() ? offered[draw].point : domain.draw(random, draw);
    }
    std::ranges::move(descend_from(evaluator, scene, domain, evaluator.from_root(starts)),
                      std::back_inserter(found));
    if (batch + 1 >= searching.fewest_batches && agree_on_best(found)) {
      break;
    }
  }
  return distinct(std::move(found), domain, tuning.grid.twins);
}

/// For a lone point source: leaves out one image after another, until a lens makes the rest.
std::string subset_that_fits(const Scene& scene, const FitState& state) {
  const Domain domain = lensing_domain(scene.parameters, state.light_point);
  ListedSystem kept = scene.positions->systems.front();
  Words dropped;
  while (scene.points && scene.positions->systems.size() == 1 && kept.images.size() > 2) {
    std::pair<double, std::ptrdiff_t> best{HUGE_VAL, 0};
    for (std::ptrdiff_t k = 0; k < std::ssize(kept.images); ++k) {
      ListedSystem fewer = kept;
      fewer.images.erase(fewer.images.begin() + k);
      Candidate lens{domain.centre()};
      for (const Miss miss : {Miss::scatter, Miss::linear, Miss::exact}) {
        lens = descend(domain,
                       Posterior()
                           .add(std::make_shared<PositionsTerm>(scene, miss, std::vector{fewer}))
                           .cost(),
                       lens.point, static_cast<int>(searching.most_steps), searching.least_gain);
      }
      best = std::min(best, {lens.value, k});
    }
    dropped.push_back(kept.images[best.second].name);
    kept.images.erase(kept.images.begin() + best.second);
    if (best.first < searching.rival_margin) {
      Words made;
      std::ranges::transform(kept.images, std::back_inserter(made), &ListedImage::name);
      return text(". One does make ", joined(made, ", "), ", without ", joined(dropped, ", "));
    }
  }
  return "";
}

void refuse_if_hopeless(const Scene& scene, const FitState& state, const ImageReport& report) {
  const ImageSystems& positions = *scene.positions;
  double spread = 0;
  for (const ListedSystem& system : positions.systems) {
    for (const ListedImage& image : system.images) {
      for (const ListedImage& other : system.images) {
        spread += square(image.position - other.position) /
                  static_cast<double>((system.images.size() - 1) * report.images);
      }
    }
  }
  const double sigmas = std::sqrt(report.chi2 / report.images);
  const bool misses_widely = !(sigmas <= searching.hopeless_sigmas) &&
                             !(report.rms <= searching.hopeless_share * std::sqrt(spread));
  if (misses_widely || report.missing >= searching.hopeless_missing * report.images) {
    refuse(positions.origin,
           ": no lens in the priors meets these positions: the best misses them by ", report.rms,
           " arcsec rms and fails to make ", report.missing, " of the ", report.images,
           " images; check the positions, their systems and redshifts, and the priors",
           subset_that_fits(scene, state));
  }
}

/// Misses that the errors cannot explain are the model's, and widen the errors to match.
void weigh_positions(const Scene& scene, const ImageReport& report, FitState& state) {
  const auto fitted =
      static_cast<double>(lensing_domain(scene.parameters, state.light_point).free_axes().size());
  const double freedom = std::max(PositionsTerm(scene, Miss::exact).constraints() - fitted, 1.0);
  if (report.chi2 > freedom + 4 * std::sqrt(2 * freedom)) {
    state.position_scale = std::sqrt(report.chi2 / freedom);
    state.warnings.push_back(text("the best lens misses the positions by ", report.rms,
                                  " arcsec rms, with chi2 = ", report.chi2, " for ", freedom,
                                  " degrees of freedom, so their errors are taken to be ",
                                  state.position_scale, " times as large"));
  }
}

}  // namespace

Stage position_search_stage(const Scene& scene, const SearchOptions& options) {
  const auto run = [&](Evaluator& evaluator, FitState& state) {
    const bool is_free = !lensing_domain(scene.parameters, state.light_point).free_axes().empty();
    if (is_free) {
      state.basins = search_positions(evaluator, scene, options.global, state);
    }
    ImageReport report = report_images(scene, state.best(), tuning.lens_equation.rough_cells);
    evaluator.pool().world().on_root([&] {
      if (is_free) {
        refuse_if_hopeless(scene, state, report);
      }
    });
    evaluator.pool().world().broadcast({&report.chi2, 1});
    weigh_positions(scene, report, state);
    const double limit = state.basins.front().value +
                         searching.rival_margin * state.position_scale * state.position_scale;
    std::erase_if(state.basins, [&](const Candidate& basin) { return basin.value > limit; });
    const auto is_the_best = [&](const Candidate& basin) {
      return scene.positions->systems.size() > 1 &&
             evaluator.pool().world().any(are_one_lens(scene, state.best(), basin.point));
    };
    state.basins.erase(std::remove_if(state.basins.begin() + 1, state.basins.end(), is_the_best),
                       state.basins.end());
    state.basins.resize(
        std::min(state.basins.size(), static_cast<std::size_t>(searching.most_basins)));
  };
  return {"positions", run, false, true};
}

std::vector<Stage> position_stages(const Scene& scene, const SearchOptions& options) {
  std::vector<Stage> stages{position_search_stage(scene, options)};
  if (may_have_missing_mass(scene, options)) {
    stages.push_back(missing_mass_stage(scene));
  }
  return stages;
}

Plan position_plan(const Scene& scene, const SearchOptions& options) {
  const auto joint = [](const Scene& whole, const FitState& state) {
    return Target{lensing_domain(whole.parameters, state.light_point),
                  cost_of_misses(whole, Miss::exact, state.position_scale)};
  };
  const auto finish = [&, joint](Evaluator& evaluator, FitState& state) {
    const Scene whole = with_free_missing_mass(scene, state);
    const Target goal = joint(whole, state);
    state.take(polish(evaluator, goal.domain, goal.cost, state.best(),
                      static_cast<int>(searching.most_steps), searching.least_gain / 10));
    state.error_scale = state.position_scale;
    warn_of_modes(evaluator, scene.parameters, goal, state);
    measure_distance_left(evaluator, goal, state);
    if (state.missing_mass.empty()) {
      measure_evidence(evaluator, scene, goal, {}, state);
    } else {
      measure_evidence_with_missing_mass(evaluator, scene, {}, state);
    }
    warn_of_edges(scene.parameters, state);
  };
  std::vector<Stage> stages = position_stages(scene, options);
  stages.push_back({"final", finish});
  return {stages, [&, joint](TaskPool& /*pool*/, const FitState& state) {
            return state.missing_mass.empty() ? joint(scene, state) : marginal_target(scene, state);
          }};
}

}  // namespace lenstile
