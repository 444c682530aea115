#include "search/marginal.hpp"

#include <numbers>
#include <numeric>

#include "core/tuning.hpp"
#include "search/modes.hpp"
#include "search/newton.hpp"

namespace lenstile {
namespace {

constexpr double root_two_pi = std::numbers::sqrt2 / std::numbers::inv_sqrtpi;

/// ∫ exp(−(x − mean)² / 2σ²) dx
double gaussian_area(double low, double high, double mean, double sigma) {
  if (!std::isfinite(sigma)) {
    return high - low;
  }
  const auto below = [&](double x) { return std::erf((x - mean) / sigma / std::numbers::sqrt2); };
  return sigma * root_two_pi * (below(high) - below(low)) / 2;
}

/// Of exp(−prior_cost / 2), over the box.
double log_prior_volume(const SampleBox& box) {
  const std::vector<std::size_t> axes = box.domain().free_axes();
  double sum = 0;
  for (const std::size_t i : axes) {
    const Axis& axis = box.domain().axes[i];
    sum += std::log(axis.periodic ? gaussian_area(-axis.period / 2, axis.period / 2, 0, axis.width)
                                  : gaussian_area(0, 1, axis.mean, axis.width));
  }
  return sum;
}

/// What the walls make of each axis's Gaussian. A polish lets a flat prior stand in the curvature
/// as a Gaussian of the same variance, which is taken out again.
Vector log_wall_factors(const SampleBox& box, const Optimum& optimum) {
  const std::vector<std::size_t> axes = box.domain().free_axes();
  Vector factors;
  for (std::size_t k = 0; k < axes.size(); ++k) {
    const double variance = optimum.covariance(axes[k], axes[k]);
    const bool is_flat = !std::isfinite(box.domain().axes[axes[k]].width);
    const double precision = std::max(1 / variance - (is_flat ? cube_curvature : 0), 1e-6);
    factors.push_back(std::log(
        gaussian_area(box.low(k), box.high(k), optimum.point[axes[k]], 1 / std::sqrt(precision)) /
        (root_two_pi * std::sqrt(variance))));
  }
  return factors;
}

/// The cost's curvature over the covariance's, along a few lines through the optimum.
double curvature_ratio(Evaluator& evaluator, const SampleBox& box, const SmoothCost& cost,
                       const Optimum& optimum, const Mode& mode) {
  constexpr int lines = 2;
  constexpr double sigmas = 2;
  const Domain& domain = box.domain();
  Points ends;
  for (int line = 0; line < lines; ++line) {
    const Vector white = RandomStream({0, Stream::uncertainty}, line, 0).normals(box.size());
    Vector step =
        box.point_at(mode.moved(mode.centre, sigmas / std::sqrt(dot(white, white)), white));
    add_scaled(step, -1, optimum.point);
    ends.push_back(domain.advance(optimum.point, step, 1));
    ends.push_back(domain.advance(optimum.point, step, -1));
  }
  const Vector values = values_at(evaluator, domain, cost, evaluator.from_root(ends));
  const double rise =
      std::accumulate(values.begin(), values.end(), 0.0) / (2 * lines) - optimum.value;
  return std::max(rise / (sigmas * sigmas), 0.1);
}

struct Moments {
  double mean = 0;
  /// Over the mean's square.
  double variance = 0;
};

/// Of the values, and as many zeros as make up the count.
Moments moments_of(ConstValues values, double count) {
  const double mean = std::accumulate(values.begin(), values.end(), 0.0) / count;
  return {mean, dot(values, values) / count / (mean * mean) - 1};
}

/// Each is the log of the posterior's density over the modes'.
struct BridgeEnds {
  std::vector<Vector> of_chains;
  Vector of_draws = {};
  /// With those that fell outside the box.
  double draws = 0;
};

/// Each column has a draw that was repeated until it lay in the box, the number of tries, and the
/// log of its density. One that never does so lies outside.
Matrix draws_within(TaskPool& pool, const SampleBox& box, const Modes& modes, std::uint64_t seed,
                    std::size_t first, std::size_t count) {
  constexpr std::uint64_t most_tries = 1000;
  return pool.map_alike(count, box.size() + 2, [&](std::size_t k, Values column) {
    Vector place;
    std::uint64_t tries = 0;
    while (tries == 0 || (tries < most_tries && !box.contains(place))) {
      RandomStream stream({seed, Stream::probe}, first + k, tries++);
      place = modes.draw(stream);
    }
    std::ranges::copy(place, column.begin());
    column[box.size()] = static_cast<double>(tries);
    column[box.size() + 1] = modes.log_density(place);
  });
}

/// Its error is that of Frühwirth-Schnatter (2004).
LogEvidence cross_bridge(const BridgeEnds& ends) {
  Vector samples;
  for (const Vector& chain : ends.of_chains) {
    samples.insert(samples.end(), chain.begin(), chain.end());
  }
  const auto count = static_cast<double>(samples.size());
  const double effective = std::min(count, diagnose(ends.of_chains).effective_size);
  const double share = effective / (effective + ends.draws);
  LogEvidence found{std::accumulate(samples.begin(), samples.end(), 0.0) / count};
  Vector outward(ends.of_draws.size());
  Vector inward(samples.size());
  double change = HUGE_VAL;
  for (int round = 0; round < 200 && std::abs(change) > 1e-6; ++round) {
    std::ranges::transform(ends.of_draws, outward.begin(), [&](double ratio) {
      return 1 / (share + (1 - share) * std::exp(found.value - ratio));
    });
    std::ranges::transform(samples, inward.begin(), [&](double ratio) {
      return 1 / (share * std::exp(ratio - found.value) + 1 - share);
    });
    const Moments top = moments_of(outward, ends.draws);
    const Moments bottom = moments_of(inward, count);
    change = std::log(top.mean / bottom.mean);
    found = {found.value + change,
             std::sqrt(top.variance / ends.draws + bottom.variance / effective)};
  }
  return found;
}

}  // namespace

LogEvidence laplace_evidence(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                             const Optimum& optimum) {
  const SampleBox box(domain, optimum.point);
  if (box.size() == 0) {
    return {-optimum.value / 2};
  }
  const std::optional<Cholesky> factor = Cholesky::of(box.part_of(optimum.covariance));
  if (evaluator.pool().world().any(!factor) || !factor) {
    return {std::nan(""), std::nan("")};
  }
  const Vector walls = log_wall_factors(box, optimum);
  const auto axes = static_cast<double>(box.size());
  // The determinants of an expensive cost are far less sure than any parabola.
  const double ratio = cost.is_expensive ? 10
                                         : curvature_ratio(evaluator, box, cost, optimum,
                                                           {box.place_of(optimum.point), *factor});
  return {(factor->log_determinant() - optimum.value) / 2 + axes * std::log(root_two_pi) +
              std::accumulate(walls.begin(), walls.end(), 0.0) - log_prior_volume(box),
          std::hypot(axes / 2 * std::log(ratio), std::sqrt(dot(walls, walls)))};
}

std::optional<LogEvidence> bridge_evidence(Evaluator& evaluator, const Domain& domain,
                                           const Cost& cost, std::span<const Optimum> optima,
                                           const std::vector<Chain>& chains, std::uint64_t seed) {
  constexpr std::size_t fewest_steps = 16;
  const SampleBox box(domain, optima.front().point);
  const std::size_t steps = chains.front().size();
  const Candidate& witness = chains.front()[steps / 2];
  if (steps < fewest_steps ||
      !(std::abs(
            evaluator.values(domain, {box.confined(box.place_of(witness.point))}, cost).front() -
            witness.value) < 0.1)) {
    return std::nullopt;
  }
  const Modes modes = Modes(box, optima).refitted(places_in(box, chains, 0, steps / 2));
  const Matrix ratios = evaluator.pool().map_alike(
      chains.size(), steps - steps / 2, [&](std::size_t chain, Values column) {
        std::ranges::transform(std::span(chains[chain]).subspan(steps / 2), column.begin(),
                               [&](const Candidate& sample) {
                                 return -sample.value / 2 -
                                        modes.log_density(box.place_of(sample.point));
                               });
      });
  BridgeEnds ends;
  for (std::size_t chain = 0; chain < chains.size(); ++chain) {
    ends.of_chains.emplace_back(ratios.column(chain).begin(), ratios.column(chain).end());
  }

  const Communicator& world = evaluator.pool().world();
  const double most = tuning.sampler.evidence_draws * static_cast<double>(steps * chains.size());
  LogEvidence found{0, HUGE_VAL};
  for (std::size_t drawn = 0, batch = 8 * chains.size();
       !(found.error < tuning.sampler.evidence_error) && static_cast<double>(drawn) < most;
       drawn += batch, batch = drawn / 2 + chains.size()) {
    const Matrix draws = draws_within(evaluator.pool(), box, modes, seed, drawn, batch);
    Points points;
    Vector log_densities;
    for (std::size_t k = 0; k < batch; ++k) {
      ends.draws += draws(box.size(), k);
      if (const ConstValues place = draws.column(k).first(box.size()); box.contains(place)) {
        points.push_back(box.confined(place));
        log_densities.push_back(draws(box.size() + 1, k));
      }
    }
    const Vector values = evaluator.values(domain, points, cost);
    for (std::size_t k = 0; k < values.size(); ++k) {
      ends.of_draws.push_back(-values[k] / 2 - log_densities[k]);
    }
    found = cross_bridge(ends);
    found.error = world.from_root(found.error);
  }
  found.value -= log_prior_volume(box);
  return std::isfinite(found.value + found.error) ? std::optional(found) : std::nullopt;
}

}  // namespace lenstile
