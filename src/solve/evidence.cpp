#include "lenstile/solve/evidence.hpp"

#include <array>
#include <cmath>
#include <map>
#include <numeric>
#include <utility>

#include "lenstile/core/minimise.hpp"
#include "solve/held_occam.hpp"
#include "solve/lanczos.hpp"
#include "solve/normal_solver.hpp"

namespace lenstile {
namespace {

double log_quadrature(System& system, Vector probe, int steps) {
  Lanczos lanczos(system, std::move(probe), Lanczos::Basis::dropped);
  const auto estimate = [&] {
    return lanczos.ritz().quadrature([](double mu) { return std::log(mu); });
  };
  lanczos.extend(steps > 0 ? steps : 15);
  double value = estimate();
  // Each estimate is an upper bound.
  const double negligible = quadrature_tolerance(system.problem());
  while (steps == 0 && lanczos.steps() < 500 && lanczos.extend(lanczos.steps() / 3)) {
    if (const double previous = std::exchange(value, estimate()); previous - value < negligible) {
      break;
    }
  }
  return value;
}

}  // namespace

Estimate occam_penalty(System& system, const Quadrature& quadrature) {
  const Problem& problem = system.problem();
  Vector samples;
  for (int probe = 0; probe < quadrature.probes; ++probe) {
    samples.push_back(log_quadrature(
        system, probe_vector(problem.unknown_ids, quadrature.seed, probe), quadrature.steps));
  }
  const double count = quadrature.probes;
  const double mean = std::accumulate(samples.begin(), samples.end(), 0.0) / count;
  for (double& sample : samples) {
    sample -= mean;
  }
  return {occam_of(system, mean),
          count > 1 ? std::sqrt(dot(samples, samples) / (count * (count - 1))) : std::nan("")};
}

double lambda_guess(const Problem& problem) {
  Vector diagonal(problem.unknown_ids.size(), 1);
  problem.forward.normal_diagonal(diagonal);
  const double mean = problem.comm.sum(std::accumulate(diagonal.begin(), diagonal.end(), 0.0)) /
                      problem.unknown_count();
  return mean > 0 ? 0.1 * mean / problem.regulariser->diagonal() : 1;
}

double free_noise_score(const Problem& problem, double cost) {
  const double count = problem.data_count() - static_cast<double>(problem.nuisance.rank());
  return count * std::log(std::max(cost / count, 1e-300));
}

Evidence evidence_at(const Problem& problem, double lambda, const EvidenceSearch& search) {
  System system(problem, lambda, true);
  const double cost = solve_normal_equations(system, system.right_hand_side(problem.data), 2000,
                                             search.solve_tolerance * allowed_roughness(problem))
                          .cost;
  Evidence evidence{lambda, cost, occam_penalty(system, search.quadrature)};
  evidence.score = evidence.occam.value +
                   (search.free_noise ? free_noise_score(problem, evidence.cost) : evidence.cost);
  return evidence;
}

Evidence maximise_evidence(const Problem& problem, double guess, const EvidenceSearch& search) {
  std::map<double, Evidence> tried;
  const auto score = [&](double lambda) {
    if (!tried.contains(lambda)) {
      tried[lambda] = evidence_at(problem, problem.comm.from_root(lambda), search);
      tried[lambda].score = problem.comm.from_root(tried[lambda].score);
    }
    return tried[lambda].score;
  };
  const double best = minimise_on_log_scale(score, guess, 6, search.precision);
  score(best);
  return tried[best];
}

}  // namespace lenstile
