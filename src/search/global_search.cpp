#include "lenstile/search/global_search.hpp"

#include "search/population.hpp"

namespace lenstile {
namespace {

/// Points of the unit cube closer than this count as one basin.
constexpr double basin_size = 0.12;
constexpr std::size_t basins_a_run = 2;

/// One run, until it converges or the generations are used up.
std::vector<Candidate> run(Evaluator& evaluator, const Domain& domain, const Cost& cost,
                           const GlobalOptions& options, int& generation) {
  const std::size_t size = options.particles;
  Points points(size);
  for (std::size_t i = 0; i < size; ++i) {
    points[i] = domain.draw({options.seed, Stream::swarm}, generation * size + i);
  }
  const auto population = options.optimiser == Optimiser::pso
                              ? make_swarm(domain, points, options.seed)
                              : make_genetic(domain, options.seed);

  std::vector<Candidate> best(size);
  Vector progress;
  while (true) {
    points = evaluator.from_root(std::move(points));
    const Vector values = evaluator.values(domain, points, cost);
    for (std::size_t i = 0; i < size; ++i) {
      if (values[i] <= best[i].value) {
        best[i] = {points[i], values[i]};
      }
    }
    // The upper quartile, because the best alone can rest on a lucky draw for a long time.
    Vector ranked(size);
    std::ranges::transform(best, ranked.begin(), &Candidate::value);
    std::ranges::sort(ranked);
    progress.push_back((ranked.front() + ranked[size / 4]) / 2);
    const int age = static_cast<int>(progress.size()) - 1;
    const bool converged =
        age >= options.patience && progress[age - options.patience] - progress[age] <=
                                       options.tolerance * std::abs(progress[age]);
    if (++generation >= options.generations || converged) {
      return best;
    }
    for (std::size_t i = 0; i < size; ++i) {
      points[i] = population->propose(best, i, generation);
    }
  }
}

}  // namespace

std::vector<Candidate> distinct(std::vector<Candidate> candidates, const Domain& domain,
                                double distance) {
  std::ranges::stable_sort(candidates, {}, &Candidate::value);
  std::vector<Candidate> kept;
  for (const Candidate& candidate : candidates) {
    if (std::ranges::none_of(kept, [&](const Candidate& better) {
          return domain.distance(better.point, candidate.point) < distance;
        })) {
      kept.push_back(candidate);
    }
  }
  return kept;
}

std::vector<Candidate> global_search(Evaluator& evaluator, const Domain& domain, const Cost& cost,
                                     const GlobalOptions& options) {
  std::vector<Candidate> found;
  std::vector<Candidate> winners;
  for (int generation = 0; generation < options.generations;) {
    std::vector<Candidate> basins =
        distinct(run(evaluator, domain, cost, options, generation), domain, basin_size);
    basins.resize(std::min(basins.size(), basins_a_run));
    found.insert(found.end(), basins.begin(), basins.end());
    winners.push_back(basins.front());
    const Candidate top = std::ranges::min(winners, {}, &Candidate::value);
    const auto agrees = [&](const Candidate& other) {
      return domain.distance(top.point, other.point) < basin_size ||
             other.value - top.value <= options.tolerance * std::abs(top.value);
    };
    if (std::ranges::count_if(winners, agrees) >= options.agreements) {
      break;
    }
  }
  return distinct(std::move(found), domain, basin_size);
}

}  // namespace lenstile
