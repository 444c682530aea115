#include "data/exposures.hpp"

#include "core/points.hpp"
#include "likelihood/image_systems.hpp"

namespace lenstile {

Point Exposure::to_grid(Point at) const {
  const Affine back = placement.inverse();
  Point found = back(at);
  for (int step = 0; warp && step < 8; ++step) {
    found = found + back.linear(at - warp(found));
  }
  return found;
}

bool lists_exposures(const Scene& scene) {
  return has_several_images(scene) || scene.first().section.starts_with("image.") ||
         is_steered(scene, scene.first());
}

std::vector<Exposure> exposures_of(const Scene& scene, std::size_t band) {
  std::vector<Exposure> all = scene.exposures;
  std::erase_if(all, [&](const Exposure& one) { return one.band != band; });
  return all;
}

std::string name_of(const Exposure& exposure) {
  return exposure.section.substr(exposure.section.find('.') + 1);
}

double finest_pixel(std::span<const Exposure> exposures) {
  double finest = HUGE_VAL;
  for (const Exposure& exposure : exposures) {
    finest = std::min(finest, exposure.observation.grid.pixel_scale);
  }
  return finest;
}

double used_radius(const Scene& scene) {
  const Observation& observation = scene.first().observation;
  return observation.grid.pixel_scale *
         std::max({observation.active.width(), observation.active.height(), 4}) / 2;
}

bool is_steered(const Scene& scene, const Exposure& exposure) {
  return scene.parameters.sections().contains(exposure.section) &&
         scene.parameters.varies(exposure.section);
}

Point drift_of(const Scene& scene, const Exposure& exposure, ConstValues point) {
  if (!is_steered(scene, exposure)) {
    return {};
  }
  const Arguments whole = scene.parameters.of(exposure.section, point);
  return Point{whole.at("offset_x"), whole.at("offset_y")} - exposure.offset;
}

std::vector<bool> pointing_axes(const Scene& scene, std::size_t band) {
  std::vector<bool> flags(scene.parameters.free().size());
  for (const Exposure& exposure : scene.exposures) {
    if (exposure.band == band && is_steered(scene, exposure)) {
      for (const Parameters::Entry& entry : scene.parameters.sections().at(exposure.section)) {
        if (entry.axis >= 0) {
          flags[entry.axis] = true;
        }
      }
    }
  }
  return flags;
}

Scene seen_in(const Scene& scene, const Exposure& exposure, ConstValues point) {
  const Point drift = drift_of(scene, exposure, point);
  Scene alone = scene;
  alone.bands = {scene.bands[exposure.band]};
  alone.exposures = {exposure};
  // With no section, no parameter moves it any further.
  Exposure& only = alone.first();
  only.section.clear();
  only.number = 0;
  only.band = 0;
  only.placement.shift = exposure.placement.shift + drift;
  if (exposure.warp) {
    only.warp = [warp = exposure.warp, drift](Point at) { return warp(at) + drift; };
  }
  return alone;
}

double distance_from(const Exposure& exposure, Point place) {
  const Grid& grid = exposure.observation.grid;
  const Rect box = exposure.observation.active;
  const Point at = exposure.to_grid(place);
  return length(at - Point{std::clamp(at.x, grid.x_of(box.x0 - 0.5), grid.x_of(box.x1 - 0.5)),
                           std::clamp(at.y, grid.y_of(box.y0 - 0.5), grid.y_of(box.y1 - 0.5))});
}

bool shows(const Scene& scene, const Exposure& exposure, const SourcePlane& source) {
  return std::ranges::any_of(
      scene.positions->systems.at(source.system.value_or(0)).images,
      [&](const ListedImage& image) { return distance_from(exposure, image.position) == 0; });
}

}  // namespace lenstile
