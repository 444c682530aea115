#include "likelihood/arcs/arc_system.hpp"

#include <utility>

#include "core/dense_blocks.hpp"
#include "core/require.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

double weighted_square(ConstValues weights, ConstValues values) {
  double sum = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    sum += weights[i] * values[i] * values[i];
  }
  return sum;
}

}  // namespace

Vector precision_of(std::span<const ArcSource> sources) {
  Vector all;
  for (const ArcSource& source : sources) {
    all.insert(all.end(), source.precision.begin(), source.precision.end());
  }
  return all;
}

ArcSystem::ArcSystem(const ArcPixels& pixels, std::span<const ArcSource> sources, ConstValues point,
                     std::vector<std::size_t> axes)
    : pixels_(pixels), sources_(sources), axes_(std::move(axes)) {
  const Timed timed(Tally::lens_seconds);
  for (const ArcSource& source : sources) {
    aimed_.push_back(source.rays.aim(point, axes_));
    means_.push_back(
        source.pyramid.pixel_means(aimed_.back().pixels, source.rays.source().scene().supersample));
    firsts_.push_back(firsts_.back() + source.pyramid.nodes().size());
  }
}

Vector ArcSystem::lensed(ConstValues coefficients) const {
  require(coefficients.size() == size(), "a coefficient for each node");
  Vector sky(pixels_.blur().inputs().size());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    means_[k].add_product(part(k, coefficients), sources_[k].rays.lit(), sky);
  }
  return pixels_.observe(sky);
}

Image ArcSystem::picture(std::size_t source, const Grid& grid, ConstValues coefficients) const {
  return sources_[source].pyramid.render(grid, part(source, coefficients),
                                         aimed_[source].to_moving);
}

/// Minus half the gradient.
Vector ArcSystem::descent(const Solution& solution, ConstValues precision) const {
  Vector down(size());
  for (std::size_t i = 0; i < down.size(); ++i) {
    down[i] = -precision[i] * solution.coefficients[i];
  }
  const Vector sky = pixels_.back_project(solution.residual);
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    means_[k].add_transposed_product(sky, sources_[k].rays.lit(), part(k, Values(down)));
  }
  return down;
}

ArcSystem::Solution ArcSystem::solve(Vector target, Vector start, Tolerance tolerance) const {
  const Vector precision = precision_of(sources_);
  require(precision.size() == size(), "a prior on each node");
  if (!start.empty()) {
    add_scaled(target, -1, lensed(start));
  }
  start.resize(size());
  Solution solution{std::move(start), pixels_.without_light(std::move(target))};
  Vector direction(size());
  for (double last_gain = HUGE_VAL;; ++solution.iterations) {
    solution.value = dot(solution.residual, solution.residual) +
                     weighted_square(precision, solution.coefficients);
    const Vector down = descent(solution, precision);
    Vector newton = down;
    for (std::size_t k = 0; k < sources_.size(); ++k) {
      solve_one(sources_[k].factor, part(k, Values(newton)));
    }
    const double gain = dot(down, newton);
    solution.converged = gain <= tolerance.absolute + tolerance.relative * solution.value;
    if (solution.converged || !std::isfinite(gain) || solution.iterations >= tolerance.iterations) {
      return solution;
    }
    scale_and_add(direction, gain / std::exchange(last_gain, gain), newton);
    const Vector image = pixels_.without_light(lensed(direction));
    const double length = gain / (dot(image, image) + weighted_square(precision, direction));
    add_scaled(solution.coefficients, length, direction);
    add_scaled(solution.residual, -length, image);
  }
}

ArcSystem::Gradients ArcSystem::gradients(ConstValues coefficients) const {
  Gradients all;
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    all.push_back(sources_[k].pyramid.pixel_slopes(
        aimed_[k].pixels, sources_[k].rays.source().scene().supersample, part(k, coefficients)));
  }
  return all;
}

Vector ArcSystem::sky_change(const Gradients& gradients, std::size_t axis) const {
  Vector sky(pixels_.blur().inputs().size());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    const std::vector<Point> moves = sources_[k].rays.motion(aimed_[k], axes_, axis);
    for (std::size_t i = 0; i < moves.size(); ++i) {
      sky[sources_[k].rays.lit()[i]] +=
          gradients[k][i].x * moves[i].x + gradients[k][i].y * moves[i].y;
    }
  }
  return sky;
}

}  // namespace lenstile
