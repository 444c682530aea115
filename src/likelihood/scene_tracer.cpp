#include "likelihood/scene_tracer.hpp"

#include "lens/adapters.hpp"
#include "likelihood/exposures.hpp"

namespace lenstile {
namespace {

std::vector<Tracer::Link> links_of(const Parameters& parameters, const std::string& section,
                                   ConstValues point, std::span<const std::size_t> axes) {
  std::vector<Tracer::Link> links;
  for (const Parameters::Entry& entry : parameters.sections().at(section)) {
    const auto found = std::ranges::find(axes, static_cast<std::size_t>(entry.axis));
    if (entry.axis >= 0 && found != axes.end()) {
      links.push_back({entry.spec.name, static_cast<std::size_t>(found - axes.begin()),
                       parameters.free()[*found].slope(point[*found])});
    }
  }
  return links;
}

}  // namespace

Tracer tracer_at(const Scene& scene, ConstValues point, std::span<const std::size_t> axes) {
  std::vector<Tracer::Part> parts;
  parts.reserve(scene.lenses.size());
  for (const LensComponent& lens : scene.lenses) {
    parts.push_back({&lens.model, scene.parameters.of(lens.section, point), lens.distance_ratio,
                     links_of(scene.parameters, lens.section, point, axes)});
  }
  std::vector<Tracer::Pointing> pointings;
  for (const Exposure& exposure : scene.exposures) {
    if (is_steered(scene, exposure)) {
      pointings.resize(scene.exposures.size());
      pointings[exposure.number] = {drift_of(scene, exposure, point),
                                    links_of(scene.parameters, exposure.section, point, axes)};
    }
  }
  return {std::move(parts), axes.size(), std::move(pointings)};
}

double redshift_of(const Scene& scene, const ListedSystem& system, ConstValues point) {
  return system.section.empty() ? system.redshift
                                : scene.parameters.of(system.section, point).at("redshift");
}

Depth depth_of(const Scene& scene, const ListedSystem& system, ConstValues point,
               std::span<const std::size_t> axes) {
  const double redshift = redshift_of(scene, system, point);
  if (redshift == 0) {
    return {};
  }
  const auto& scale_at = scene.positions->deflection_scale;
  Depth depth{scale_at(redshift)};
  if (!system.section.empty()) {
    constexpr double step = 1e-5;
    for (const Tracer::Link& link : links_of(scene.parameters, system.section, point, axes)) {
      depth.unknown = static_cast<int>(link.unknown);
      depth.slope = link.factor * (scale_at(redshift + step) - depth.scale) / step;
    }
  }
  return depth;
}

Deflector deflector_on_grid(const Scene& scene, ConstValues point) {
  const auto whole = [lens = scene.deflector(point)](const Arguments&, double) { return lens; };
  return placed({"scene", {}, whole}, scene.placement.inverse()).make({}, 1);
}

}  // namespace lenstile
