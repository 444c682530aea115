#include "core/eigen.hpp"
#include "lenstile/search/polish.hpp"

namespace lenstile {
namespace {

/// The walk ends this far above the least value, where the posterior is 5% of its peak.
constexpr double rise = 6;
constexpr int most_steps = 8;

/// An angle or an axis ratio need not move one way along a straight valley.
bool can_be_held(const Domain& domain, std::size_t axis) {
  return !domain.axes[axis].periodic &&
         std::ranges::count(domain.ellipses, axis, &EllipseAxes::ratio) == 0;
}

/// The free axis that the others, between them, predict best: it runs along the main degeneracy.
std::size_t most_degenerate_axis(const Domain& domain, const Matrix& covariance) {
  const std::vector<std::size_t> axes = domain.free_axes();
  return std::ranges::max(axes, {}, [&](std::size_t i) {
    double shared = 0;
    for (const std::size_t j : axes) {
      shared += covariance(i, j) * covariance(i, j) / (covariance(i, i) * covariance(j, j));
    }
    return can_be_held(domain, i) ? shared : 0;
  });
}

/// Steps that double, each followed by a polish of the other axes.
std::vector<Candidate> walk(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                            const Optimum& start, std::size_t axis, double sign) {
  Vector direction = to_vector(eigen(start.covariance.column(axis)) / start.covariance(axis, axis));
  double length = 1.8 * std::sqrt(start.covariance(axis, axis));
  std::vector<bool> others(domain.size(), true);
  others[axis] = false;
  std::vector<Candidate> path;
  Candidate last = start;
  for (double least = start.value;
       static_cast<int>(path.size()) < most_steps && last.value < least + rise;) {
    const double step = std::clamp(last.point[axis] + sign * length, 0.0, 1.0) - last.point[axis];
    if (std::abs(step) < 0.05 * length) {
      break;
    }
    const Vector point =
        evaluator.pool().world().from_root(domain.advance(last.point, direction, step));
    Domain held = domain.only(others, point);
    Candidate next = polish(evaluator, held, cost, point, 3, 1);
    next.value += domain.prior_cost(next.point) - held.prior_cost(next.point);
    direction = domain.step_between(next.point, last.point);
    eigen(direction) /= -step;
    length *= next.value - last.value < 1.5 ? 2 : 1;
    least = std::min(least, next.value);
    last = path.emplace_back(std::move(next));
  }
  return path;
}

}  // namespace

Optimum follow_valley(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                      const Optimum& start) {
  const std::size_t axis = most_degenerate_axis(domain, start.covariance);
  if (domain.free_axes().size() < 2 || !can_be_held(domain, axis) ||
      !(start.covariance(axis, axis) > 0)) {
    return start;
  }
  std::vector<Candidate> floor = walk(evaluator, domain, cost, start, axis, -1);
  std::ranges::reverse(floor);
  floor.push_back(start);
  std::ranges::copy(walk(evaluator, domain, cost, start, axis, 1), std::back_inserter(floor));
  if (floor.size() < 2) {
    return start;
  }

  Optimum result = start;
  if (const Candidate lowest = std::ranges::min(floor, {}, &Candidate::value);
      lowest.value < start.value - 0.5) {
    result = polish(evaluator, domain, cost, lowest.point, 6, 0.1);
  }
  // Along the valley, the second moment about the optimum of the posterior that the walk measured.
  // Across it, the quadratic model's with that axis held.
  const std::size_t n = domain.size();
  Matrix along(n, n);
  Vector offset(n);
  double total = 0;
  constexpr int pieces = 8;
  for (std::size_t k = 1; k < floor.size(); ++k) {
    const Candidate& a = floor[k - 1];
    const Candidate& b = floor[k];
    const auto height = [&](const Candidate& at) {
      return std::sqrt(std::max(at.value - result.value, 0.0));
    };
    for (int piece = 0; piece < pieces; ++piece) {
      const double t = (piece + 0.5) / pieces;
      const double weight = (b.point[axis] - a.point[axis]) *
                            std::exp(-0.5 * std::pow(std::lerp(height(a), height(b), t), 2));
      for (std::size_t i = 0; i < n; ++i) {
        offset[i] = domain.offset(i, result.point[i],
                                  a.point[i] + t * domain.offset(i, a.point[i], b.point[i]));
      }
      eigen(along) += weight * eigen(offset) * eigen(offset).transpose();
      total += weight;
    }
  }
  const Matrix& model = result.covariance;
  // The model errs on the narrow side only, so a narrower walk is down to its few points or a wall.
  if (!(along(axis, axis) / total > model(axis, axis))) {
    return result;
  }
  const auto with_axis = eigen(model.column(axis));
  eigen(along) =
      eigen(along) / total + eigen(model) - with_axis * with_axis.transpose() / model(axis, axis);
  evaluator.pool().world().broadcast(along.values);
  result.covariance = std::move(along);
  return result;
}

}  // namespace lenstile
