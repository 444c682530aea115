#include "likelihood/imaging/clump_axes.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/cutout.hpp"
#include "data/exposures.hpp"

namespace lenstile {
namespace {

enum ClumpAxis : std::size_t { site_x, site_y, offset_x, offset_y, size, plus, cross, index };

}  // namespace

ClumpAxes::ClumpAxes(const Scene& scene) : own_(scene.parameters.free().size()) {
  const Grid& grid = scene.first().observation.grid;
  const Rect active = scene.first().observation.active;
  const double radius = used_radius(scene);
  const double reach = radius / 2;
  const bool is_final = scene.sources.front().kind == SourceKind::sersic;
  usual_size_ = tuning.search.clump_size * arcs_radius(scene);
  // In arcseconds. What is more compact than this is the point, and not its host.
  constexpr double least_host = 0.05;
  least_size_ = scene.points ? least_host : 0;
  // Each component of the ellipticity stays under 1/√2, so that its length stays under one.
  ranges_ = {
      {{"", grid.x_of(active.x0 - 1), grid.x_of(active.x1)},
       {"", grid.y_of(active.y0 - 1), grid.y_of(active.y1)},
       {"", -reach, reach},
       {"", -reach, reach},
       {"", 0.1 * grid.pixel_scale, is_final ? reach : tuning.search.widest_clump * radius, true},
       {"", -0.65, 0.65},
       {"", -0.65, 0.65},
       {"", 0.4, is_final ? 6.0 : 3.0}}};
}

Vector ClumpAxes::with_clump(Vector point, Point site, double radius) const {
  const std::array<double, each> values{site.x, site.y, 0, 0, radius, 0, 0, 1};
  for (std::size_t k = 0; k < each; ++k) {
    point.push_back(std::clamp(ranges_[k].unit(values[k]), 0.0, 1.0));
  }
  return point;
}

Domain ClumpAxes::extended(Domain domain, ConstValues point) const {
  const auto about = [&](ClumpAxis axis, double mean, double width) {
    return Axis{.mean = ranges_[axis].unit(mean), .width = width / ranges_[axis].derivative(0.5)};
  };
  for (std::size_t k = 0; k < count(point); ++k) {
    domain.axes.insert(domain.axes.end(),
                       {{.mean = point[first(k) + site_x], .frozen = true},
                        {.mean = point[first(k) + site_y], .frozen = true},
                        about(offset_x, 0, usual_size_),
                        about(offset_y, 0, usual_size_),
                        {.mean = ranges_[size].unit(usual_size_),
                         .width = tuning.search.clump_size_spread /
                                  std::log(ranges_[size].high / ranges_[size].low)},
                        about(plus, 0, tuning.search.clump_ellipticity),
                        about(cross, 0, tuning.search.clump_ellipticity),
                        about(index, 1, 0.5)});
  }
  return domain;
}

double ClumpAxes::value(ConstValues point, std::size_t clump, std::size_t axis) const {
  return ranges_[axis].value(point[first(clump) + axis]);
}

Point ClumpAxes::site(ConstValues point, std::size_t clump) const {
  return {value(point, clump, site_x), value(point, clump, site_y)};
}

Clump ClumpAxes::clump(ConstValues point, std::size_t clump, Point landing,
                       double resolution) const {
  const auto of = [&](ClumpAxis axis) { return value(point, clump, axis); };
  return {landing + Point{of(offset_x), of(offset_y)},
          std::hypot(of(size), std::max(0.6 * resolution, least_size_)),
          {of(plus), of(cross)},
          of(index),
          std::max(0.2 * resolution, least_size_ / 2)};
}

std::array<double, Clump::parameters> ClumpAxes::derivatives(ConstValues point, std::size_t clump,
                                                             double resolution) const {
  std::array<double, Clump::parameters> all{};
  for (std::size_t k = offset_x; k < each; ++k) {
    all[k - offset_x] = ranges_[k].derivative(point[first(clump) + k]);
  }
  all[size - offset_x] *=
      value(point, clump, size) / std::pow(this->clump(point, clump, {}, resolution).radius, 2);
  return all;
}

}  // namespace lenstile
