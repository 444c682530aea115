#include "likelihood/scene_tracer.hpp"

#include "core/points.hpp"
#include "data/exposures.hpp"
#include "lenstile/lens/lens_maps.hpp"

namespace lenstile {
namespace {

std::vector<Tracer::Link> links_of(const Parameters& parameters, const std::string& section,
                                   ConstValues point, std::span<const std::size_t> axes) {
  std::vector<Tracer::Link> links;
  for (const Parameters::Entry& entry : parameters.sections().at(section)) {
    const auto found = std::ranges::find(axes, static_cast<std::size_t>(entry.axis));
    if (entry.axis >= 0 && found != axes.end()) {
      links.push_back({entry.spec.name, static_cast<std::size_t>(found - axes.begin()),
                       parameters.free()[*found].derivative(point[*found])});
    }
  }
  return links;
}

/// Adds a lens that is placed by where it is seen.
void add_seen(Tracer::Part part, const ScenePlanes::Place& place, std::size_t unknowns,
              std::vector<Tracer::Part>& parts) {
  for (const auto& [model, centre] : place.galaxies) {
    parts.push_back(part);
    parts.back().model = &model;
    parts.back().seen = centre;
  }
  if (place.galaxies.empty()) {
    part.seen = place.centres({part.arguments.at("x"), part.arguments.at("y")});
    part.seen_by.resize(unknowns);
    for (const auto& [parameter, unknown, factor] : part.links) {
      const Point move{parameter == "x" ? factor : 0, parameter == "y" ? factor : 0};
      part.seen_by[unknown] = part.seen_by[unknown] + place.centres.linear(move);
    }
    parts.push_back(std::move(part));
  }
}

}  // namespace

Tracer tracer_at(const Scene& scene, ConstValues point, std::span<const std::size_t> axes) {
  std::vector<Tracer::Part> parts;
  parts.reserve(scene.lenses.size());
  for (const LensComponent* mass : scene.all_mass()) {
    const LensComponent& lens = *mass;
    Tracer::Part part{&lens.model, scene.parameters.of(lens.section, point), lens.distance_ratio,
                      links_of(scene.parameters, lens.section, point, axes),
                      scene.planes ? scene.planes->plane_of(lens.section) : 0};
    if (part.plane > 0 && scene.planes->places.contains(lens.section) &&
        scene.planes->places.at(lens.section).is_seen) {
      add_seen(std::move(part), scene.planes->places.at(lens.section), axes.size(), parts);
    } else {
      parts.push_back(std::move(part));
    }
  }
  std::vector<Tracer::Pointing> pointings;
  for (const Exposure& exposure : scene.exposures) {
    if (is_steered(scene, exposure)) {
      pointings.resize(scene.exposures.size());
      pointings[exposure.number] = {drift_of(scene, exposure, point),
                                    drift_of(scene, exposure, point)(exposure.pointing.shift),
                                    links_of(scene.parameters, exposure.section, point, axes)};
    }
  }
  return {std::move(parts), axes.size(), std::move(pointings), scene.planes.get()};
}

std::vector<bool> lensing_axes(const Parameters& parameters) {
  std::vector<bool> flags = parameters.axes_of("lens.");
  for (const char* kind : {"positions.", "cosmology", "missing_mass"}) {
    std::transform(flags.begin(), flags.end(), parameters.axes_of(kind).begin(), flags.begin(),
                   std::logical_or());
  }
  return flags;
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
  Depth depth{.scale = scale_at(redshift), .redshift = redshift};
  if (!system.section.empty()) {
    constexpr double step = 1e-5;
    for (const Tracer::Link& link : links_of(scene.parameters, system.section, point, axes)) {
      depth.unknown = static_cast<int>(link.unknown);
      depth.derivative = link.factor * (scale_at(redshift + step) - depth.scale) / step;
      depth.redshift_derivative = link.factor;
    }
  }
  return depth;
}

Bundle listed_rays(const Scene& scene, ConstValues point, std::span<const std::size_t> axes) {
  Bundle rays;
  for (std::size_t k = 0; scene.positions && k < scene.positions->systems.size(); ++k) {
    const ListedSystem& system = scene.positions->systems[k];
    const Depth depth = depth_of(scene, system, point, axes);
    for (const ListedImage& image : system.images) {
      rays.add(image.position, depth);
    }
  }
  return rays;
}

Depth source_depth(const Scene& scene, std::size_t source) {
  return {.scale = scene.sources[source].deflection_scale,
          .redshift = scene.planes && source < scene.planes->sources.size()
                          ? scene.planes->sources[source]
                          : 0};
}

Deflector deflector_on_grid(const Scene& scene, ConstValues point) {
  return placed(scene.deflector(point), scene.first().placement.inverse());
}

}  // namespace lenstile
