// The Tracer's way through several planes (Schneider, Ehlers & Falco 1992, chapter 9).

#include "core/points.hpp"
#include "core/require.hpp"
#include "lens/derivatives.hpp"
#include "lens/potential.hpp"
#include "lens/tracer.hpp"

namespace lenstile {

/// A vector for each ray. Column 0 is its value, and any others are its derivatives: by the start's
/// x and y, and then by each unknown.
struct RayField {
  Matrix x;
  Matrix y;

  RayField(std::size_t rays, std::size_t derivatives)
      : x(rays, 1 + derivatives), y(rays, 1 + derivatives) {}
  Point at(std::size_t ray, std::size_t column = 0) const {
    return {x(ray, column), y(ray, column)};
  }
  void add(std::size_t ray, std::size_t column, Point change) {
    x(ray, column) += change.x;
    y(ray, column) += change.y;
  }
};

namespace {

constexpr std::size_t first_unknown = 3;

RayField unbent(const Bundle& rays, std::size_t derivatives) {
  RayField field(rays.size(), derivatives);
  for (std::size_t i = 0; i < rays.size(); ++i) {
    field.add(i, 0, rays.start(i));
    if (derivatives > 0) {
      field.x(i, 1) = field.y(i, 2) = 1;
    }
  }
  return field;
}

std::pair<Vector, Vector> moved_by(const RayField& places, Point shift) {
  std::pair<Vector, Vector> moved;
  for (std::size_t i = 0; i < places.x.rows; ++i) {
    moved.first.push_back(places.x(i, 0) + shift.x);
    moved.second.push_back(places.y(i, 0) + shift.y);
  }
  return moved;
}

Linear hessian_at(const Derivatives& derivatives, std::size_t ray) {
  return {derivatives.xx[ray], derivatives.xy[ray], derivatives.xy[ray], derivatives.yy[ray]};
}

}  // namespace

struct Tracer::Crossing {
  RayField places;
  RayField bends;
};

void Tracer::place_seen_parts() {
  shifts_.resize(parts_.size());
  for (std::size_t plane = 1; plane < planes_->size(); ++plane) {
    Bundle centres;
    std::vector<std::size_t> placed;
    for (std::size_t k = 0; k < parts_.size(); ++k) {
      if (const std::optional<Point>& seen = parts_[k].seen; seen && parts_[k].plane == plane) {
        centres.add(*seen, {.redshift = planes_->planes[plane].redshift});
        placed.push_back(k);
      }
    }
    if (placed.empty()) {
      continue;
    }
    const Traced traced = trace_through_planes(centres, unknowns_ > 0 ? 2 + unknowns_ : 0, plane);
    for (std::size_t i = 0; i < placed.size(); ++i) {
      const std::vector<Point>& seen_by = parts_[placed[i]].seen_by;
      Shift& shift = shifts_[placed[i]];
      shift.by = centres.start(i) - traced.landings[i];
      for (std::size_t k = 0; k < unknowns_; ++k) {
        const Point move = k < seen_by.size() ? seen_by[k] : Point();
        shift.derivatives.push_back(move - traced.jacobians[i](move) - traced.by(i, k));
      }
    }
  }
}

void Tracer::bend(Crossing& crossing, std::size_t plane) const {
  const RayField& places = crossing.places;
  RayField& bends = crossing.bends;
  const std::size_t rays = places.x.rows;
  const std::size_t columns = places.x.columns;
  std::vector<Linear> hessians(rays, {0, 0, 0, 0});
  for (std::size_t k = 0; k < parts_.size(); ++k) {
    const Part& part = parts_[k];
    if (part.plane != plane) {
      continue;
    }
    const Shift shift = shifts_.empty() ? Shift() : shifts_[k];
    const auto [x, y] = moved_by(places, shift.by);
    if (columns == 1) {
      part.model->make(part.arguments, part.distance_ratio)(x, y, bends.x.values, bends.y.values);
      continue;
    }
    ScratchDerivatives scratch(rays, {});
    Derivatives& derivatives = scratch.derivatives;
    derivatives.alpha_x = bends.x.column(0);
    derivatives.alpha_y = bends.y.column(0);
    for (const Link& link : columns > first_unknown ? part.links : std::vector<Link>()) {
      derivatives.by.push_back({link.parameter, link.factor,
                                bends.x.column(first_unknown + link.unknown),
                                bends.y.column(first_unknown + link.unknown)});
    }
    add_derivatives(*part.model, part.arguments, part.distance_ratio, x, y, derivatives);
    for (std::size_t i = 0; i < rays; ++i) {
      Linear& sum = hessians[i];
      sum = {sum.xx + derivatives.xx[i], sum.xy + derivatives.xy[i], sum.yx + derivatives.xy[i],
             sum.yy + derivatives.yy[i]};
    }
    for (std::size_t j = first_unknown; j < columns && !shift.derivatives.empty(); ++j) {
      for (std::size_t i = 0; i < rays; ++i) {
        bends.add(i, j, hessian_at(derivatives, i)(shift.derivatives[j - first_unknown]));
      }
    }
  }
  for (std::size_t j = 1; j < columns; ++j) {
    for (std::size_t i = 0; i < rays; ++i) {
      bends.add(i, j, hessians[i](places.at(i, j)));
    }
  }
}

std::vector<Tracer::Crossing> Tracer::cross_planes(const Bundle& rays, std::size_t columns,
                                                   std::size_t planes) const {
  std::vector<Crossing> crossings;
  for (std::size_t plane = 0; plane < planes; ++plane) {
    Crossing crossing{unbent(rays, columns), {rays.size(), columns}};
    for (std::size_t before = 0; before < plane; ++before) {
      const double weight = planes_->weight(before, planes_->planes[plane].redshift);
      add_scaled(crossing.places.x.values, -weight, crossings[before].bends.x.values);
      add_scaled(crossing.places.y.values, -weight, crossings[before].bends.y.values);
    }
    bend(crossing, plane);
    crossings.push_back(std::move(crossing));
  }
  return crossings;
}

Traced Tracer::trace_through_planes(const Bundle& rays, std::size_t columns,
                                    std::size_t planes) const {
  constexpr double step = 1e-6;
  const std::vector<Crossing> crossings = cross_planes(rays, columns, planes);
  RayField ends = unbent(rays, columns);
  for (std::size_t plane = 0; plane < planes; ++plane) {
    const RayField& bends = crossings[plane].bends;
    // A source's rays come together, and share these.
    double redshift = -1;
    double weight = 0;
    double growth = 0;
    for (std::size_t i = 0; i < rays.size(); ++i) {
      const Depth& depth = rays.depths[i];
      if (const double own = depth.redshift > 0 ? depth.redshift : planes_->reference;
          own != redshift) {
        redshift = own;
        weight = planes_->weight(plane, own);
        growth = columns > 2 ? (planes_->weight(plane, own + step) - weight) / step : 0;
      }
      for (std::size_t j = 0; j <= columns; ++j) {
        ends.add(i, j, -weight * bends.at(i, j));
      }
      if (columns > 2 && depth.unknown >= 0) {
        ends.add(i, first_unknown + depth.unknown,
                 -growth * depth.redshift_derivative * bends.at(i));
      }
    }
  }
  Traced traced{{}, {}, Matrix(rays.size(), 0), Matrix(rays.size(), 0)};
  for (std::size_t i = 0; i < rays.size(); ++i) {
    traced.landings.push_back(ends.at(i));
    if (columns > 0) {
      traced.jacobians.push_back({ends.x(i, 1), ends.x(i, 2), ends.y(i, 1), ends.y(i, 2)});
    }
  }
  for (std::size_t j = first_unknown; j <= columns; ++j) {
    traced.by_x.append_column(ends.x.column(j));
    traced.by_y.append_column(ends.y.column(j));
  }
  return traced;
}

Vector Tracer::potential(const Bundle& rays) const {
  Vector sum(rays.size());
  for (const Part& part : parts_) {
    add_potential(*part.model, part.arguments, part.distance_ratio, rays.x, rays.y, sum);
  }
  return sum;
}

/// Each plane adds the delay of a single lens whose source lies on the next.
Vector Tracer::arrival_times(const Bundle& rays, std::span<const Point> sources) const {
  require(planes_ != nullptr && sources.size() == rays.size(), "planes, and each ray's source");
  const std::vector<Crossing> crossings = is_layered()
                                              ? cross_planes(rays, 0, planes_->size())
                                              : std::vector{Crossing{unbent(rays, 0), {0, 0}}};
  Vector times(rays.size());
  for (std::size_t plane = 0; plane < crossings.size(); ++plane) {
    const RayField& places = crossings[plane].places;
    Vector potentials(rays.size());
    for (std::size_t k = 0; k < parts_.size(); ++k) {
      if (const Part& part = parts_[k]; part.plane == plane) {
        const auto [x, y] = moved_by(places, shifts_.empty() ? Point() : shifts_[k].by);
        add_potential(*part.model, part.arguments, part.distance_ratio, x, y, potentials);
      }
    }
    const double beyond =
        plane + 1 < crossings.size() ? planes_->planes[plane + 1].redshift : HUGE_VAL;
    for (std::size_t i = 0; i < rays.size(); ++i) {
      const double source =
          rays.depths[i].redshift > 0 ? rays.depths[i].redshift : planes_->reference;
      if (source > planes_->planes[plane].redshift) {
        const double next = std::min(source, beyond);
        const Point onward = source > beyond ? crossings[plane + 1].places.at(i) : sources[i];
        times[i] += planes_->days(plane, next) * (square(places.at(i) - onward) / 2 -
                                                  planes_->weight(plane, next) * potentials[i]);
      }
    }
  }
  return times;
}

}  // namespace lenstile
