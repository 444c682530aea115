#include "io/sky_report.hpp"

#include "analysis/axis_direction.hpp"
#include "io/geometry.hpp"

namespace lenstile {
namespace {

void add_component(Summary& summary, const std::string& section,
                   const std::vector<ParameterSpec>& specs, const Arguments& values,
                   const LensOrigin& origin, const ModelFrame& frame) {
  if (!values.contains("x") || !values.contains("y")) {
    return;
  }
  const std::string prefix = text("sky.", section, '.');
  const Point centre = origin.centres({values.at("x"), values.at("y")});
  const SkyPoint sky = frame.sky_of(centre);
  summary.set(prefix + "ra", sky.ra);
  summary.set(prefix + "dec", sky.dec);
  summary.set(prefix + "x", centre.x);
  summary.set(prefix + "y", centre.y);
  if (const std::optional<AxisDirection> direction = direction_of(specs, values)) {
    // West is 90° before north, turning towards the east.
    const double angle =
        (frame.axes_at(sky).transposed() * origin.axes).turn(direction->angle) - 90;
    summary.set(prefix + "position_angle",
                angle - direction->period * std::floor(angle / direction->period));
  }
}

}  // namespace

std::optional<SkyPoint> sky_of(const Job& job, Point at) {
  if (!job.geometry || !job.geometry->frame.on_sky() || !std::isfinite(at.x + at.y)) {
    return std::nullopt;
  }
  return job.geometry->frame.sky_of(at);
}

void add_sky(Summary& summary, const Job& job, ConstValues point) {
  const std::optional<SkyPoint> centre = sky_of(job, {});
  if (!centre) {
    return;
  }
  const ModelFrame& frame = job.geometry->frame;
  summary.set("sky.frame.ra", centre->ra);
  summary.set("sky.frame.dec", centre->dec);
  const bool is_tangent =
      frame.projection && frame.projection->kind == SkyProjection::Kind::tangent;
  summary.set_text("sky.frame.kind",
                   frame.projection ? (is_tangent ? "tangent" : "lenstool") : "image");
  const Linear axes = frame.axes_at(*centre);
  summary.set_list("sky.frame.west", Vector{axes.xx, axes.yx});
  summary.set_list("sky.frame.north", Vector{axes.xy, axes.yy});
  const Scene& scene = job.scene;
  for (const auto& [section, model, distance_ratio] : scene.lenses) {
    // A map's x and y are no place on the sky, if its WCS placed it.
    if (model.name != "map") {
      add_component(summary, section, model.parameters, scene.parameters.of(section, point),
                    job.geometry->lenses.at(section), frame);
    }
  }
  for (const auto& [section, model] : scene.first().lights) {
    if (scene.parameters.sections().contains(section)) {
      add_component(summary, section, model.parameters, scene.parameters.of(section, point), {},
                    frame);
    }
  }
}

}  // namespace lenstile
