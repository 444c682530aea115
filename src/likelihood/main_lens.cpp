#include "likelihood/main_lens.hpp"

#include "data/exposures.hpp"
#include "likelihood/points/point_sources.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {

const LensComponent* main_lens(const Scene& scene) {
  const LensComponent* found = nullptr;
  double most = 0;
  for (const LensComponent& lens : scene.lenses) {
    const Arguments own = scene.parameters.of(lens.section, scene.parameters.domain().centre());
    if (!own.contains("x") || own.contains("gamma1") ||
        (scene.planes && scene.planes->plane_of(lens.section) != scene.planes->main)) {
      continue;
    }
    const double reach = used_radius(scene) / 2;
    const Rect used = scene.first().observation.active;
    const Grid& grid = scene.first().observation.grid;
    const Point middle = scene.first().to_frame(
        {grid.x_of((used.x0 + used.x1) / 2.0), grid.y_of((used.y0 + used.y1) / 2.0)});
    const Vector x{middle.x + reach, middle.x - reach, middle.x, middle.x};
    const Vector y{middle.y, middle.y, middle.y + reach, middle.y - reach};
    Vector alpha_x(4);
    Vector alpha_y(4);
    lens.model.make(own, lens.distance_ratio)(x, y, alpha_x, alpha_y);
    const double mass = alpha_x[0] - alpha_x[1] + alpha_y[2] - alpha_y[3];
    if (mass > most && std::hypot(own.at("x") - middle.x, own.at("y") - middle.y) < 2 * reach) {
      most = mass;
      found = &lens;
    }
  }
  return found;
}

double einstein_radius(const Scene& scene, ConstValues point, Point centre) {
  constexpr int count = 24;
  const Tracer tracer = tracer_at(scene, point);
  const Grid& grid = scene.first().observation.grid;
  double radius = grid.pixel_scale * scene.first().observation.active.width() / 4;
  for (int round = 0; round < 30; ++round) {
    Bundle ring;
    for (int k = 0; k < count; ++k) {
      ring.add(centre + radius * Point{std::cos(radians(360.0 * k / count)),
                                       std::sin(radians(360.0 * k / count))},
               {});
    }
    const std::vector<Point> landings = tracer.land(ring);
    double inward = 0;
    for (int k = 0; k < count; ++k) {
      const Point out = ring.start(k) - centre;
      const Point bend = ring.start(k) - landings[k];
      inward += (out.x * bend.x + out.y * bend.y) / (radius * count);
    }
    radius = std::max(inward, grid.pixel_scale);
  }
  return radius;
}

Domain with_slopes_held(Domain domain, const Scene& scene) {
  if (scene.points && std::ranges::any_of(scene.points->sources, [](const PointSource& source) {
        return source.places.size() % 2 == 1;
      })) {
    return domain;
  }
  const Parameters& parameters = scene.parameters;
  for (std::size_t i = 0; i < parameters.free().size(); ++i) {
    const FreeParameter& parameter = parameters.free()[i];
    if (Axis& axis = domain.axes[i]; parameter.name.ends_with(".slope") && !axis.frozen) {
      const double likely =
          std::clamp(parameter.unit(2), axis.mean - axis.width, axis.mean + axis.width);
      axis = {.mean = std::clamp(likely, 0.1, 0.9), .frozen = true};
    }
  }
  return domain;
}

}  // namespace lenstile
