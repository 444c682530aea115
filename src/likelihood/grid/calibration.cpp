#include "likelihood/grid/calibration.hpp"

#include <array>
#include <utility>

#include "core/tuning.hpp"
#include "lenstile/solve/descent.hpp"
#include "lenstile/solve/evidence.hpp"
#include "likelihood/grid/lambda_ladder.hpp"
#include "solve/held_occam.hpp"
#include "solve/normal_solver.hpp"

namespace lenstile {
namespace {

Vector amplitudes_beside_source(ForwardModel& model) {
  System system(model.problem(), 0, false);
  Descent solver(system, Descent::Kind::conjugate);
  solver.start(model.data());
  solver.run(15);
  return model.amplitudes_beside(solver.iterate().source);
}

/// Calls `visit` on each number of a calibration, in the order in which they are stored.
template <class Visit>
void for_each_number(Calibration& calibration, Visit visit) {
  for (double* number :
       {&calibration.lambda, &calibration.variance, &calibration.correlation, &calibration.score}) {
    visit(*number);
  }
  for (GridRule& rule : calibration.rules) {
    visit(rule.size.nx);
    visit(rule.size.ny);
    visit(rule.reach);
  }
  for (double& amplitude : calibration.amplitudes) {
    visit(amplitude);
  }
}

void store(Calibration& calibration, Values row) {
  for_each_number(calibration, [next = row.begin()](auto& number) mutable { *next++ = number; });
}

void restore(Calibration& calibration, ConstValues row) {
  for_each_number(calibration, [next = row.begin()]<class T>(T& number) mutable {
    number = static_cast<T>(*next++);
  });
}

std::size_t stored_width(Calibration calibration) {
  std::size_t width = 0;
  for_each_number(calibration, [&](auto&) { ++width; });
  return width;
}

/// Fills in some calibrations, in rounds of tasks small enough to keep many groups busy.
class Calibrator {
 public:
  Calibrator(TaskPool& pool, ForwardModel& model, const Points& points,
             const CalibrationOptions& options, std::vector<Calibration>& results)
      : pool_(pool), model_(model), points_(points), options_(options), results_(results) {}

  void run() {
    settle();
    if (!options_.lambda) {
      choose_lambdas();
    }
    measure();
  }

 private:
  static constexpr EvidenceSearch search{
      .quadrature = {1, 30}, .free_noise = true, .solve_tolerance = 1e-5};

  const Vector& point_of(std::size_t i) const { return points_[i / options_.priors.size()]; }

  Problem problem_of(std::size_t i) {
    if (std::exchange(adopted_, i) != i) {
      model_.shape_light(results_[i].light_point);
      adopt(model_, results_[i]);
      model_.set_lens(point_of(i), results_[i].prior.envelope > 0);
    }
    return model_.problem();
  }

  void settle() {
    const Matrix rows =
        pool_.map_alike(results_.size(), stored_width(results_[0]), [&](std::size_t i, Values row) {
          model_.set_prior({results_[i].prior.regularisation});
          Calibration settled =
              settle_grids(model_, point_of(i), results_[i].light_point, options_.requests);
          if (results_[i].prior.envelope > 0) {
            model_.set_prior(results_[i].prior);
            model_.set_lens(point_of(i), true);
          }
          settled.lambda = options_.lambda ? *options_.lambda : lambda_guess(model_.problem());
          store(settled, row);
        });
    for (std::size_t i = 0; i < results_.size(); ++i) {
      restore(results_[i], rows.column(i));
    }
  }

  void choose_lambdas() {
    std::vector<LambdaLadder> ladders;
    for (const Calibration& result : results_) {
      ladders.emplace_back(result.lambda, is_expensive(result.rules));
    }
    for (std::vector<std::pair<std::size_t, int>> tasks;; tasks.clear()) {
      for (std::size_t i = 0; i < ladders.size(); ++i) {
        for (const int rung : ladders[i].wanted()) {
          tasks.emplace_back(i, rung);
        }
      }
      if (tasks.empty()) {
        break;
      }
      const Matrix scores = pool_.map_alike(tasks.size(), 1, [&](std::size_t k, Values score) {
        const auto [i, rung] = tasks[k];
        score[0] = evidence_at(problem_of(i), ladders[i].lambda_at(rung), search).score;
      });
      for (std::size_t k = 0; k < tasks.size(); ++k) {
        ladders[tasks[k].first].record(tasks[k].second, scores(0, k));
      }
    }
    for (std::size_t i = 0; i < ladders.size(); ++i) {
      results_[i].lambda = ladders[i].best_lambda();
    }
  }

  /// One task for each result's noise and, if there are several to compare, one for its penalties.
  void measure() {
    const std::size_t count = results_.size();
    const Matrix rows =
        pool_.map_alike(count > 1 ? 2 * count : 1, 3, [&](std::size_t k, Values row) {
          System system(problem_of(k % count), results_[k % count].lambda, true);
          if (k < count) {
            std::ranges::copy(noise_of(system), row.begin());
          } else {
            row[0] = penalties_of(system, point_of(k % count));
          }
        });
    for (std::size_t i = 0; i < count; ++i) {
      results_[i].variance = rows(0, i);
      results_[i].correlation = rows(1, i);
      results_[i].score = count > 1 ? rows(2, i) + rows(0, count + i) : 0;
    }
  }

  /// The variance, the correlation, and the residual's part of the score.
  std::array<double, 3> noise_of(System& system) const {
    const Problem& problem = system.problem();
    const Minimum found =
        solve_normal_equations(system, system.right_hand_side(problem.data), 2000,
                               search.solve_tolerance * allowed_roughness(problem));
    return {std::max(found.cost / problem.data_count(), 1e-12),
            model_.correlation_of(ConstValues(found.residual).first(system.data_rows())),
            free_noise_score(problem, found.cost)};
  }

  /// Lenses far apart do not share a probe's error, so their comparison needs several. The evidence
  /// alone can favour a large source that soaks up flaws in the lens light, so its area is charged.
  double penalties_of(System& system, const Vector& point) const {
    const int probes = system.problem().unknown_count() < 20000 ? 4 : 1;
    return occam_penalty(system, {probes, search.quadrature.steps}).value +
           0.5 * model_.bright_pixels() *
               std::log(model_.spread(point) / model_.spread(point, false));
  }

  TaskPool& pool_;
  ForwardModel& model_;
  const Points& points_;
  const CalibrationOptions& options_;
  std::vector<Calibration>& results_;
  std::optional<std::size_t> adopted_;
};

}  // namespace

bool is_expensive(std::span<const GridRule> rules) {
  double unknowns = 0;
  for (const GridRule& rule : rules) {
    unknowns += static_cast<double>(rule.size.count());
  }
  return unknowns > tuning.grid.expensive_unknowns;
}

Calibration settle_grids(ForwardModel& model, ConstValues point, ConstValues light_point,
                         std::span<const GridRequest> requests) {
  model.shape_light(light_point);
  Calibration result{Vector(light_point.begin(), light_point.end()),
                     model.projection().amplitudes(model.data()),
                     {}};
  const bool all_given = std::ranges::all_of(requests, &GridRequest::is_complete);
  for (int round = result.amplitudes.empty() || all_given ? 1 : 0; round < 2; ++round) {
    model.find_arcs(model.light(light_point, result.amplitudes));
    model.set_rules(result.rules = model.choose_rules(point, requests));
    model.set_lens(point);
    if (round == 0) {
      result.amplitudes = amplitudes_beside_source(model);
    }
  }
  return result;
}

std::vector<Calibration> calibrate(Evaluator& evaluator, ForwardModel& model, const Points& points,
                                   const CalibrationOptions& options) {
  std::vector<Calibration> results;
  Vector question;
  model.shape_light(options.light_point.value_or(points.front()));
  std::vector<GridRule> rules;
  for (const GridRequest& request : options.requests) {
    rules.push_back({request, {}});
  }
  const Vector amplitudes = model.projection().amplitudes(model.data());
  for (const Vector& point : points) {
    for (const SourcePrior& prior : options.priors) {
      results.push_back({options.light_point.value_or(point), amplitudes, rules, prior, point});
      question.insert(question.end(), point.begin(), point.end());
    }
  }
  Matrix rows(stored_width(results.front()), results.size());
  rows.values = evaluator.remember(question, [&] {
    Calibrator(evaluator.pool(), model, points, options, results).run();
    for (std::size_t i = 0; i < results.size(); ++i) {
      store(results[i], rows.column(i));
    }
    return rows.values;
  });
  for (std::size_t i = 0; i < results.size(); ++i) {
    restore(results[i], rows.column(i));
  }
  return results;
}

void adopt(ForwardModel& model, const Calibration& calibration) {
  model.find_arcs(model.light(calibration.light_point, calibration.amplitudes));
  model.set_rules(calibration.rules);
  model.set_prior(calibration.prior);
}

}  // namespace lenstile
