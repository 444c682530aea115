#include "likelihood/grid/source_grid.hpp"

#include <array>

#include "core/points.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

/// The larger of a point's offsets from the grid's centre, in half-sides.
double depth_in(const Grid& grid, Point at) {
  return 2 / grid.pixel_scale *
         std::max(std::abs(at.x - grid.centre.x) / (grid.size.nx + 1),
                  std::abs(at.y - grid.centre.y) / (grid.size.ny + 1));
}

double share_outside(const Landings& landings, const Grid& grid) {
  std::array<double, 2> weights{};
  for (const auto& [pixel, weight] : landings.arcs.bright) {
    weights[depth_in(grid, landings.of(pixel)) > 1 ? 1 : 0] += weight;
  }
  landings.comm.sum(weights);
  return weights[1] / std::max(weights[0] + weights[1], 1e-300);
}

/// A cloud's centre and second moments.
struct Ellipse {
  Point centre;
  double xx = 0;
  double yy = 0;
  double xy = 0;

  double determinant() const { return xx * yy - xy * xy; }
};

/// The sums of w, w dx, w dy, w dx², w dy² and w dx dy, for points given as the columns x, y and
/// brightness. w is the weight of a Student-t of this shape; an empty shape weighs by brightness
/// alone.
LENSTILE_KERNEL std::array<double, 6> moments(const Matrix& points, Ellipse about) {
  const double softness = about.xx > 0 ? 1 / (4 * about.determinant()) : 0;
  const ConstValues x = points.column(0);
  const ConstValues y = points.column(1);
  const ConstValues brightness = points.column(2);
  double total = 0;
  double along_x = 0;
  double along_y = 0;
  double xx = 0;
  double yy = 0;
  double xy = 0;
#pragma omp simd reduction(+ : total, along_x, along_y, xx, yy, xy)
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double dx = x[i] - about.centre.x;
    const double dy = y[i] - about.centre.y;
    const double weight =
        brightness[i] /
        (1 + softness * (about.yy * dx * dx + about.xx * dy * dy - 2 * about.xy * dx * dy));
    total += weight;
    along_x += weight * dx;
    along_y += weight * dy;
    xx += weight * dx * dx;
    yy += weight * dy * dy;
    xy += weight * dx * dy;
  }
  return {total, along_x, along_y, xx, yy, xy};
}

/// A robust fit, so that neighbours and residuals of the lens galaxy count little.
Ellipse fit_ellipse(const Landings& landings, bool circular) {
  const std::size_t count = landings.arcs.bright.size();
  Matrix points(count, 3);
  for (std::size_t i = 0; i < count; ++i) {
    const Point at = landings.of(landings.arcs.bright[i].index);
    points(i, 0) = at.x;
    points(i, 1) = at.y;
    points(i, 2) = landings.arcs.bright[i].value;
  }
  const double floor = std::pow(0.1 * landings.pixel_scale, 2);
  Ellipse fit;
  for (int round = 0; round < 6; ++round) {
    std::array<double, 6> sums = vectorised([&] { return moments(points, fit); });
    landings.comm.sum(sums);
    scale(sums, 1 / sums[0]);
    const auto [one, dx, dy, xx, yy, xy] = sums;
    fit = {{fit.centre.x + dx, fit.centre.y + dy},
           xx - dx * dx + floor,
           yy - dy * dy + floor,
           xy - dx * dy};
    if (circular) {
      fit = {fit.centre, (fit.xx + fit.yy) / 2, (fit.xx + fit.yy) / 2, 0};
    }
  }
  return fit;
}

double half_side(const GridRequest& request, double reach, const Cloud& cloud) {
  return reach * cloud.spread + std::hypot(request.x.value_or(cloud.centre.x) - cloud.centre.x,
                                           request.y.value_or(cloud.centre.y) - cloud.centre.y);
}

}  // namespace

Point Landings::of(std::size_t pixel) const {
  Point sum;
  double count = 0;
  for (std::size_t i = pixel; i < rays.x.size(); i += pixels) {
    sum = {sum.x + rays.x[i], sum.y + rays.y[i]};
    count += 1;
  }
  return count == 1 ? sum : Point{sum.x / count, sum.y / count};
}

Cloud cloud_of(const Landings& landings) {
  const Ellipse circle = fit_ellipse(landings, true);
  return {circle.centre, std::sqrt(circle.xx)};
}

Affine make_round(const Landings& landings, Rays& stretched) {
  const Ellipse cloud = fit_ellipse(landings, false);
  // The inverse square root of the moments, scaled to a unit determinant.
  const double root = std::sqrt(cloud.determinant());
  const double norm = 1 / std::sqrt(root * (cloud.xx + cloud.yy + 2 * root));
  const Rays& rays = landings.rays;
  stretched.x.resize(rays.x.size());
  stretched.y.resize(rays.y.size());
  for (std::size_t i = 0; i < rays.x.size(); ++i) {
    const double dx = rays.x[i] - cloud.centre.x;
    const double dy = rays.y[i] - cloud.centre.y;
    stretched.x[i] = cloud.centre.x + norm * ((cloud.yy + root) * dx - cloud.xy * dy);
    stretched.y[i] = cloud.centre.y + norm * ((cloud.xx + root) * dy - cloud.xy * dx);
  }
  const Linear linear{norm * (cloud.yy + root), -norm * cloud.xy, -norm * cloud.xy,
                      norm * (cloud.xx + root)};
  return {linear, cloud.centre - linear(cloud.centre)};
}

Grid GridRule::place(const Cloud& cloud) const {
  return {size,
          request.pixel_scale.value_or(2 * half_side(request, reach, cloud) /
                                       std::min(size.nx, size.ny)),
          {request.x.value_or(cloud.centre.x), request.y.value_or(cloud.centre.y)}};
}

bool cuts_source(const Landings& landings, const Grid& grid) {
  constexpr std::size_t octants = 8;
  std::array<double, 2 * octants> sums{};
  for (const auto& [pixel, signal] : landings.arcs.signal) {
    const Point at = landings.of(pixel);
    if (const double depth = depth_in(grid, at); depth > 1.05 && depth < 1.35) {
      const double dx = at.x - grid.centre.x;
      const double dy = at.y - grid.centre.y;
      const std::size_t octant =
          (dx > 0 ? 4 : 0) + (dy > 0 ? 2 : 0) + (std::abs(dx) > std::abs(dy) ? 1 : 0);
      sums[octant] += signal;
      sums[octants + octant] += 1;
    }
  }
  landings.comm.sum(sums);
  for (std::size_t i = 0; i < octants; ++i) {
    if (sums[i] > std::max(0.5 * sums[octants + i], 5 * std::sqrt(sums[octants + i]))) {
      return true;
    }
  }
  return false;
}

GridRule choose_rule(const Landings& landings, const GridRequest& request, double finest) {
  if (request.is_sized()) {
    return {request, *request.size};
  }
  const Cloud cloud = cloud_of(landings);
  GridRule rule{{.x = request.x, .y = request.y}, {100, 100}};
  // Far stragglers may be neighbours and not the source, so they stretch the grid only so far.
  while (rule.reach < 14 &&
         (cuts_source(landings, rule.place(cloud)) ||
          (rule.reach < 6 && share_outside(landings, rule.place(cloud)) > 0.05))) {
    rule.reach *= 1.2;
  }
  rule.reach *= 1.25;  // for the wings that lie below the noise in any one pixel
  rule.request = request;

  const double side = 2 * half_side(request, rule.reach, cloud);
  const double bright = landings.comm.sum(static_cast<double>(landings.arcs.bright.size()));
  const double most = std::max(50.0, std::sqrt(2 * bright));
  const double pixels = request.pixel_scale ? std::clamp(side / *request.pixel_scale, 4.0, 4096.0)
                                            : std::clamp(side / finest, 24.0, most);
  rule.size = request.size.value_or(
      Size{static_cast<int>(std::ceil(pixels)), static_cast<int>(std::ceil(pixels))});
  return rule;
}

}  // namespace lenstile
