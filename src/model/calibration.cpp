#include "model/calibration.hpp"

#include "lenstile/solve/descent.hpp"
#include "lenstile/solve/evidence.hpp"

namespace lenstile {
namespace {

Vector amplitudes_beside_source(ForwardModel& model) {
  System system(model.problem(), 0, false);
  Descent solver(system, Descent::Kind::conjugate);
  solver.start(model.data());
  solver.run(15);
  return model.amplitudes_beside(solver.iterate().source);
}

Calibration measure(ForwardModel& model, ConstValues point, ConstValues light_point,
                    std::span<const GridRequest> requests, std::optional<double> lambda) {
  Calibration result = settle_grids(model, point, light_point, requests);
  const Problem problem = model.problem();
  const EvidenceSearch search{
      .quadrature = {1, 30}, .free_noise = true, .solve_tolerance = 1e-5, .precision = 0.3};
  const Evidence best = lambda ? evidence_at(problem, *lambda, search)
                               : maximise_evidence(problem, lambda_guess(problem), search);
  System system(problem, best.lambda, true);
  Descent solver(system, Descent::Kind::conjugate);
  solver.start(problem.data);
  solver.run(300, search.solve_tolerance);
  result.lambda = best.lambda;
  result.variance = std::max(best.cost / problem.data_count(), 1e-12);
  result.correlation =
      model.correlation_of(ConstValues(solver.residual()).first(system.data_rows()));
  // Lenses far apart do not share a probe's error, so their comparison needs several. The evidence
  // alone can favour a large source that soaks up flaws in the lens light, so its area is charged
  // too.
  const double occam =
      occam_penalty(system, {problem.unknown_count() < 20000 ? 4 : 1, search.quadrature.steps})
          .value;
  result.score =
      best.score - best.occam.value + occam +
      0.5 * model.bright_pixels() * std::log(model.spread(point) / model.spread(point, 0));
  return result;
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

}  // namespace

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
    model.aim(point);
    if (round == 0) {
      result.amplitudes = amplitudes_beside_source(model);
    }
  }
  return result;
}

std::vector<Calibration> calibrate(Evaluator& evaluator, ForwardModel& model, const Points& points,
                                   const std::optional<Vector>& light_point,
                                   std::span<const GridRequest> requests,
                                   std::optional<double> lambda) {
  std::vector<Calibration> results;
  Vector question;
  model.shape_light(light_point.value_or(points.front()));
  for (const Vector& point : points) {
    Calibration& blank = results.emplace_back(
        Calibration{light_point.value_or(point), model.projection().amplitudes(model.data()), {}});
    for (const GridRequest& request : requests) {
      blank.rules.push_back({request, {}});
    }
    question.insert(question.end(), point.begin(), point.end());
  }
  std::size_t width = 0;
  for_each_number(results.front(), [&](auto&) { ++width; });
  const Vector numbers = evaluator.remember(question, [&] {
    const auto task = [&](std::size_t i, Values out) {
      Calibration measured = measure(model, points[i], results[i].light_point, requests, lambda);
      for_each_number(measured, [next = out.data()](auto& number) mutable { *next++ = number; });
    };
    return evaluator.pool().map(points.size(), width, task).values;
  });
  const double* next = numbers.data();
  for (Calibration& result : results) {
    for_each_number(result, [&]<class T>(T& number) { number = static_cast<T>(*next++); });
  }
  return results;
}

void adopt(ForwardModel& model, const Calibration& calibration) {
  model.find_arcs(model.light(calibration.light_point, calibration.amplitudes));
  model.set_rules(calibration.rules);
}

}  // namespace lenstile
