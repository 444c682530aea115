#include "likelihood/arcs/corrections.hpp"

#include <array>

#include "core/points.hpp"
#include "core/require.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

/// An axis spans this many widths of its prior.
constexpr double prior_widths = 12;

/// A site's unknowns are the two of its shift, and then its matrix by rows.
double span_of(std::size_t unknown) {
  return prior_widths * (unknown < 2 ? tuning.arcs.shift_prior : tuning.arcs.matrix_prior);
}

}  // namespace

LocalCorrections::LocalCorrections(Corrections kind, ConstValues sites, std::size_t first_axis)
    : per_site_(kind == Corrections::affine ? 6 : 2), first_axis_(first_axis) {
  for (std::size_t i = 0; i + 1 < sites.size() && kind != Corrections::none; i += 2) {
    sites_.push_back({sites[i], sites[i + 1]});
  }
}

std::vector<Axis> LocalCorrections::axes() const {
  return std::vector(size(), Axis{.width = 1 / prior_widths});
}

double LocalCorrections::closeness(Point start, std::size_t site) const {
  const double distance = square(start - sites_[site]) + 1e-12;
  return 1 / (distance * distance);
}

double LocalCorrections::share(Point start, std::size_t site) const {
  double total = 0;
  for (std::size_t k = 0; k < sites_.size(); ++k) {
    total += closeness(start, k);
  }
  return closeness(start, site) / total;
}

void LocalCorrections::apply(ConstValues point, const Bundle& rays, Traced& traced) const {
  require(size() == 0 || point.size() >= first_axis_ + size(), "a value for each correction");
  const std::size_t count = rays.size() - sites_.size();
  for (std::size_t site = 1; site < sites_.size(); ++site) {
    std::array<double, 6> own{};
    for (std::size_t k = 0; k < per_site_; ++k) {
      own[k] = (point[first_axis_ + (site - 1) * per_site_ + k] - 0.5) * span_of(k);
    }
    const Point shift =
        traced.landings[count] - traced.landings[count + site] + Point{own[0], own[1]};
    const Linear matrix{own[2], own[3], own[4], own[5]};
    Vector shares(count);
    for (std::size_t i = 0; i < count; ++i) {
      const double weight = shares[i] = share(rays.start(i), site);
      traced.landings[i] =
          traced.landings[i] + weight * (shift + matrix(rays.start(i) - sites_[site]));
      if (!traced.jacobians.empty()) {
        Linear& a = traced.jacobians[i];
        a = {a.xx + weight * matrix.xx, a.xy + weight * matrix.xy, a.yx + weight * matrix.yx,
             a.yy + weight * matrix.yy};
      }
    }
    for (Matrix* by : {&traced.by_x, &traced.by_y}) {
      for (std::size_t k = 0; k < by->columns; ++k) {
        add_scaled(by->column(k).first(count), (*by)(count, k) - (*by)(count + site, k), shares);
      }
    }
  }
}

Point LocalCorrections::motion(Point start, std::size_t axis) const {
  const std::size_t site = 1 + (axis - first_axis_) / per_site_;
  const std::size_t unknown = (axis - first_axis_) % per_site_;
  const Point offset = start - sites_[site];
  const std::array<Point, 6> moves{
      {{1, 0}, {0, 1}, {offset.x, 0}, {offset.y, 0}, {0, offset.x}, {0, offset.y}}};
  return share(start, site) * span_of(unknown) * moves[unknown];
}

}  // namespace lenstile
