#include "likelihood/grid/ray_tracer.hpp"

#include <utility>

#include "core/vectorised.hpp"
#include "lenstile/core/tally.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

LENSTILE_KERNEL void lens_equation(const Vector& theta, double factor, const Vector& alpha,
                                   Vector& beta) {
  beta.resize(theta.size());
  for (std::size_t i = 0; i < theta.size(); ++i) {
    beta[i] = theta[i] - factor * alpha[i];
  }
}

}  // namespace

RayTracer::RayTracer(const Scene& scene, const Grid& grid, Rect pixels, int supersample)
    : scene_(scene) {
  const std::size_t count = pixels.count() * supersample * supersample;
  positions_.x.reserve(count);
  positions_.y.reserve(count);
  for_each_pixel({0, 0, supersample, supersample}, [&](int sub_x, int sub_y) {
    const double dx = (sub_x + 0.5) / supersample - 0.5;
    const double dy = (sub_y + 0.5) / supersample - 0.5;
    for_each_pixel(pixels, [&](int i, int j) {
      const Point at{grid.x_of(i + dx), grid.y_of(j + dy)};
      const Point start = scene.first().warp ? scene.first().warp(at) : scene.first().placement(at);
      positions_.x.push_back(start.x);
      positions_.y.push_back(start.y);
    });
  });
  constant_ = {Vector(count), Vector(count)};
  if (has_several_planes(scene)) {
    return;
  }
  for (const LensComponent* mass : scene.all_mass()) {
    const LensComponent& lens = *mass;
    if (scene.parameters.varies(lens.section)) {
      varying_.push_back({&lens, {}, {}});
    } else {
      lens.model.make(scene.parameters.of(lens.section, {}), lens.distance_ratio)(
          positions_.x, positions_.y, constant_.x, constant_.y);
    }
  }
}

void RayTracer::add_varying(Varying& varying, ConstValues point) {
  const auto& [section, model, distance_ratio] = *varying.component;
  Arguments arguments = scene_.parameters.of(section, point);
  if (model.amplitude.empty()) {
    model.make(arguments, distance_ratio)(positions_.x, positions_.y, deflections_.x,
                                          deflections_.y);
    return;
  }
  const double amplitude = std::exchange(arguments[model.amplitude], 1);
  if (arguments != varying.shape) {
    varying.unit.x.assign(positions_.x.size(), 0);
    varying.unit.y.assign(positions_.y.size(), 0);
    model.make(arguments, distance_ratio)(positions_.x, positions_.y, varying.unit.x,
                                          varying.unit.y);
    varying.shape = std::move(arguments);
  }
  add_scaled(deflections_.x, amplitude * amplitude, varying.unit.x);
  add_scaled(deflections_.y, amplitude * amplitude, varying.unit.y);
}

void RayTracer::trace(ConstValues point) {
  const Timed timed(Tally::lens_seconds);
  if (traced_ && std::ranges::equal(*traced_, point)) {
    return;
  }
  traced_.emplace(point.begin(), point.end());
  if (!varying_.empty()) {
    deflections_ = constant_;
  }
  for (Varying& varying : varying_) {
    add_varying(varying, point);
  }
}

const Rays& RayTracer::rays(std::size_t source) {
  const Timed timed(Tally::lens_seconds);
  const Depth depth = source_depth(scene_, source);
  if (has_several_planes(scene_)) {
    const std::size_t count = positions_.x.size();
    landings_ = {};
    for (const Point at : tracer_at(scene_, traced_.value_or(Vector()))
                              .land({positions_.x, positions_.y, std::vector(count, depth),
                                     std::vector(count, -1)})) {
      landings_.x.push_back(at.x);
      landings_.y.push_back(at.y);
    }
    return landings_;
  }
  const Rays& alpha = varying_.empty() ? constant_ : deflections_;
  vectorised([&] { lens_equation(positions_.x, depth.scale, alpha.x, landings_.x); });
  vectorised([&] { lens_equation(positions_.y, depth.scale, alpha.y, landings_.y); });
  return landings_;
}

}  // namespace lenstile
