#include "lens/tracer.hpp"

#include <utility>

#include "core/points.hpp"
#include "core/require.hpp"
#include "lens/derivatives.hpp"

namespace lenstile {
namespace {

/// So many rays' derivatives stay in the cache while each galaxy of a catalogue is added.
constexpr std::size_t rays_at_once = 512;

}  // namespace

Tracer::Tracer(std::vector<Part> parts, std::size_t unknowns, std::vector<Pointing> pointings,
               const Planes* planes)
    : parts_(std::move(parts)),
      unknowns_(unknowns),
      pointings_(std::move(pointings)),
      planes_(planes) {
  for (const Part& part : parts_) {
    for (const Link& link : part.links) {
      require(link.unknown < unknowns, "a link to one of the tracer's unknowns");
    }
  }
  if (is_layered()) {
    place_seen_parts();
  }
}

void Tracer::add_drifts(const Bundle& rays, std::size_t first, Values x, Values y) const {
  for (std::size_t i = 0; i < x.size() && !pointings_.empty(); ++i) {
    if (const int image = rays.images[first + i]; image >= 0) {
      const Point moved = pointings_[image].drift({x[i], y[i]});
      x[i] = moved.x;
      y[i] = moved.y;
    }
  }
}

Bundle Tracer::pointed(Bundle rays) const {
  add_drifts(rays, 0, rays.x, rays.y);
  return rays;
}

std::vector<Point> Tracer::land(const Bundle& rays, std::size_t first, std::size_t last) const {
  if (is_layered()) {
    return trace_through_planes(pointed(rays.part(first, last)), 0, planes_->size()).landings;
  }
  Vector x(rays.x.data() + first, rays.x.data() + last);
  Vector y(rays.y.data() + first, rays.y.data() + last);
  add_drifts(rays, first, x, y);
  Vector alpha_x(x.size());
  Vector alpha_y(x.size());
  for (const Part& part : parts_) {
    part.model->make(part.arguments, part.distance_ratio)(x, y, alpha_x, alpha_y);
  }
  std::vector<Point> landings(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    landings[i] = Point{x[i], y[i]} - rays.depths[first + i].scale * Point{alpha_x[i], alpha_y[i]};
  }
  return landings;
}

Traced Tracer::trace(const Bundle& rays, std::size_t unknowns) const {
  if (pointings_.empty()) {
    return trace_as_given(rays, unknowns);
  }
  Traced traced = trace_as_given(pointed(rays), unknowns);
  for (std::size_t image = 0; image < pointings_.size() && unknowns > 0; ++image) {
    const Pointing& pointing = pointings_[image];
    for (const Link& link : pointing.links) {
      const auto factor = [&](const char* name) {
        return link.parameter == name ? link.factor : 0;
      };
      const Point step{factor("offset_x"), factor("offset_y")};
      const double turn = radians(factor("rotation"));
      for (std::size_t i = 0; i < rays.size(); ++i) {
        if (rays.images[i] == static_cast<int>(image)) {
          const Point arm = pointing.drift(rays.start(i)) - pointing.pivot;
          const Point move = traced.jacobians[i](step + turn * Point{-arm.y, arm.x});
          traced.by_x(i, link.unknown) += move.x;
          traced.by_y(i, link.unknown) += move.y;
        }
      }
    }
  }
  return traced;
}

/// In one plane, a part that can pull back for itself is spared its columns of the Jacobian.
Vector Tracer::pull_back(const Bundle& rays, std::span<const Point> derivatives) const {
  Tracer rest = *this;
  std::vector<Part> linear;
  for (Part& part : rest.parts_) {
    if (part.model->pull_back && !is_layered()) {
      linear.push_back({part.model, part.arguments, 1, std::exchange(part.links, {})});
    }
  }
  Vector gradient(unknowns_);
  for (std::size_t next = 0; next < rays.size();) {
    Bundle some;
    Vector along_x;
    Vector along_y;
    std::vector<Point> by_deflection;
    for (; next < rays.size() && some.size() < rays_at_once; ++next) {
      if (square(derivatives[next]) > 0) {
        some.add_from(rays, next);
        along_x.push_back(derivatives[next].x);
        along_y.push_back(derivatives[next].y);
        by_deflection.push_back(-rays.depths[next].scale * derivatives[next]);
      }
    }
    const Traced traced = rest.differentiate(some);
    for (std::size_t k = 0; k < unknowns_; ++k) {
      gradient[k] += dot(traced.by_x.column(k), along_x) + dot(traced.by_y.column(k), along_y);
    }
    some = pointed(std::move(some));
    for (const Part& part : linear) {
      const Vector own = part.model->pull_back(part.arguments, some.x, some.y, by_deflection);
      for (const Link& link : part.links) {
        gradient[link.unknown] += link.factor * own[std::stoul(link.parameter)];
      }
    }
  }
  return gradient;
}

Traced Tracer::trace_as_given(const Bundle& rays, std::size_t unknowns) const {
  if (is_layered()) {
    return trace_through_planes(rays, 2 + unknowns, planes_->size());
  }
  Traced traced{{}, {}, Matrix(rays.size(), unknowns), Matrix(rays.size(), unknowns)};
  for (std::size_t first = 0; first < rays.size(); first += rays_at_once) {
    const std::size_t count = std::min(rays_at_once, rays.size() - first);
    ScratchDerivatives scratch(count, {});
    Derivatives& derivatives = scratch.derivatives;
    for (const Part& part : parts_) {
      derivatives.by.clear();
      for (std::size_t k = 0; k < part.links.size() && unknowns > 0; ++k) {
        const Link& link = part.links[k];
        derivatives.by.push_back({link.parameter, link.factor,
                                  traced.by_x.column(link.unknown).subspan(first, count),
                                  traced.by_y.column(link.unknown).subspan(first, count)});
      }
      add_derivatives(*part.model, part.arguments, part.distance_ratio, {&rays.x[first], count},
                      {&rays.y[first], count}, derivatives);
    }
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t ray = first + i;
      const double scale = rays.depths[ray].scale;
      const Point alpha{derivatives.alpha_x[i], derivatives.alpha_y[i]};
      traced.landings.push_back(rays.start(ray) - scale * alpha);
      traced.jacobians.push_back({1 - scale * derivatives.xx[i], -scale * derivatives.xy[i],
                                  -scale * derivatives.xy[i], 1 - scale * derivatives.yy[i]});
    }
    // A column at a time, since along a row each entry is on a cache line of its own.
    for (std::size_t k = 0; k < unknowns; ++k) {
      for (std::size_t ray = first; ray < first + count; ++ray) {
        const Depth& depth = rays.depths[ray];
        const double deeper = static_cast<int>(k) == depth.unknown ? depth.derivative : 0;
        traced.by_x(ray, k) =
            -depth.scale * traced.by_x(ray, k) - deeper * derivatives.alpha_x[ray - first];
        traced.by_y(ray, k) =
            -depth.scale * traced.by_y(ray, k) - deeper * derivatives.alpha_y[ray - first];
      }
    }
  }
  return traced;
}

}  // namespace lenstile
