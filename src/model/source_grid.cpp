#include "model/source_grid.hpp"

#include <array>

namespace lenstile {
namespace {

/// The larger of a point's offsets from the grid's centre, in half-sides.
double depth_in(const Grid& grid, Point at) {
  return 2 / grid.pixel_scale * std::max(std::abs(at.x - grid.centre.x) / (grid.size.nx + 1), std::abs(at.y - grid.centre.y) / (grid.size.ny + 1));
}

double share_outside(const Landings& landings, const Grid& grid) {
  std::array<double, 2> weights{};
  for (const auto& [pixel, weight] : landings.arcs.bright) { weights[depth_in(grid, landings.of(pixel)) > 1 ? 1 : 0] += weight; }
  landings.comm.sum(weights);
  return weights[1] / std::max(weights[0] + weights[1], 1e-300);
}

double half_side(const GridRequest& request, double reach, const Cloud& cloud) {
  return reach * cloud.spread + std::hypot(request.x.value_or(cloud.centre.x) - cloud.centre.x, request.y.value_or(cloud.centre.y) - cloud.centre.y);
}

}  // namespace

Point Landings::of(std::size_t pixel) const {
  Point sum;
  double count = 0;
  for (std::size_t i = pixel; i < rays.x.size(); i += pixels) {
    sum = {sum.x + rays.x[i], sum.y + rays.y[i]};
    count += 1;
  }
  return {sum.x / count, sum.y / count};
}

Cloud cloud_of(const Landings& landings) {
  std::vector<std::pair<Point, double>> points;
  points.reserve(landings.arcs.bright.size());
  for (const auto& [pixel, weight] : landings.arcs.bright) { points.emplace_back(landings.of(pixel), weight); }
  // The weights of a Student-t fit, so that neighbours and residuals of the lens galaxy count little.
  Cloud cloud{{}, HUGE_VAL};
  for (int round = 0; round < 6; ++round) {
    const double softness = 1 / (4 * cloud.spread * cloud.spread);
    std::array<double, 4> sums{};
    for (const auto& [at, brightness] : points) {
      const double dx = at.x - cloud.centre.x;
      const double dy = at.y - cloud.centre.y;
      const double square = dx * dx + dy * dy;
      const double weight = brightness / (1 + square * softness);
      sums = {sums[0] + weight, sums[1] + weight * dx, sums[2] + weight * dy, sums[3] + weight * square};
    }
    landings.comm.sum(sums);
    const Point shift{sums[1] / sums[0], sums[2] / sums[0]};
    const double variance = (sums[3] / sums[0] - shift.x * shift.x - shift.y * shift.y) / 2;
    cloud = {{cloud.centre.x + shift.x, cloud.centre.y + shift.y}, std::sqrt(std::max(variance, 0.0) + std::pow(0.1 * landings.pixel_scale, 2))};
  }
  return cloud;
}

Grid GridRule::place(const Cloud& cloud) const {
  return {size, request.pixel_scale.value_or(2 * half_side(request, reach, cloud) / std::min(size.nx, size.ny)), {request.x.value_or(cloud.centre.x), request.y.value_or(cloud.centre.y)}};
}

bool cuts_source(const Landings& landings, const Grid& grid) {
  constexpr std::size_t octants = 8;
  std::array<double, 2 * octants> sums{};
  for (const auto& [pixel, signal] : landings.arcs.signal) {
    const Point at = landings.of(pixel);
    if (const double depth = depth_in(grid, at); depth > 1.05 && depth < 1.35) {
      const double dx = at.x - grid.centre.x;
      const double dy = at.y - grid.centre.y;
      const std::size_t octant = (dx > 0 ? 4 : 0) + (dy > 0 ? 2 : 0) + (std::abs(dx) > std::abs(dy) ? 1 : 0);
      sums[octant] += signal;
      sums[octants + octant] += 1;
    }
  }
  landings.comm.sum(sums);
  for (std::size_t i = 0; i < octants; ++i) {
    if (sums[i] > std::max(0.5 * sums[octants + i], 5 * std::sqrt(sums[octants + i]))) { return true; }
  }
  return false;
}

GridRule choose_rule(const Landings& landings, const GridRequest& request, double finest) {
  if (request.is_sized()) { return {request, *request.size}; }
  const Cloud cloud = cloud_of(landings);
  GridRule rule{{.x = request.x, .y = request.y}, {100, 100}};
  // Far stragglers may be neighbours and not the source, so they stretch the grid only so far.
  while (rule.reach < 14 && (cuts_source(landings, rule.place(cloud)) || (rule.reach < 6 && share_outside(landings, rule.place(cloud)) > 0.05))) { rule.reach *= 1.2; }
  rule.reach *= 1.25;  // for the wings that lie below the noise in any one pixel
  rule.request = request;

  const double side = 2 * half_side(request, rule.reach, cloud);
  const double bright = landings.comm.sum(static_cast<double>(landings.arcs.bright.size()));
  const double most = std::max(50.0, std::sqrt(2 * bright));
  const double pixels = request.pixel_scale ? std::clamp(side / *request.pixel_scale, 4.0, 4096.0) : std::clamp(side / finest, 24.0, most);
  rule.size = request.size.value_or(Size{static_cast<int>(std::ceil(pixels)), static_cast<int>(std::ceil(pixels))});
  return rule;
}

}  // namespace lenstile
