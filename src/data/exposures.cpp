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

Affine pointing_of(const Arguments& values) {
  const double angle = values.contains("rotation") ? radians(values.at("rotation")) : 0;
  return {{std::cos(angle), -std::sin(angle), std::sin(angle), std::cos(angle)},
          {values.at("offset_x"), values.at("offset_y")}};
}

Exposure moved_by(const Affine& move, Exposure exposure) {
  exposure.placement = move * exposure.placement;
  if (exposure.warp) {
    exposure.warp = [warp = exposure.warp, move](Point at) { return move(warp(at)); };
  }
  return exposure;
}

Affine drift_of(const Scene& scene, const Exposure& exposure, ConstValues point) {
  if (!is_steered(scene, exposure)) {
    return {};
  }
  return pointing_of(scene.parameters.of(exposure.section, point)) * exposure.pointing.inverse();
}

bool fits_flux_scale(const Scene& scene, const Exposure& exposure) {
  return is_steered(scene, exposure) &&
         std::ranges::count(scene.parameters.free(), exposure.section + ".flux_scale",
                            &FreeParameter::name) > 0;
}

double gain_of(const Scene& scene, const Exposure& exposure, ConstValues point) {
  return fits_flux_scale(scene, exposure)
             ? exposure.flux_scale / scene.parameters.of(exposure.section, point).at("flux_scale")
             : 1;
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
  Scene alone = scene;
  alone.bands = {scene.bands[exposure.band]};
  alone.exposures = {moved_by(drift_of(scene, exposure, point), exposure)};
  // With no section, no parameter moves it any further.
  Exposure& only = alone.first();
  only.section.clear();
  only.number = 0;
  only.band = 0;
  return alone;
}

Scene seen_in(const Scene& scene, std::size_t band, ConstValues point) {
  const std::vector<Exposure> exposures = exposures_of(scene, band);
  Scene alone = seen_in(scene, exposures.front(), point);
  for (const Exposure& exposure : std::span(exposures).subspan(1)) {
    alone.exposures.push_back(seen_in(scene, exposure, point).first());
    alone.exposures.back().number = static_cast<int>(alone.exposures.size()) - 1;
  }
  const auto on_own_grid = [&](Point at) {
    return alone.first().to_grid(scene.first().to_frame(at));
  };
  alone.mask_centre = on_own_grid(scene.mask_centre);
  for (std::size_t k = 0; alone.neighbours && k < alone.neighbours->size(); k += 3) {
    Vector& discs = *alone.neighbours;
    const Point at = on_own_grid({discs[k], discs[k + 1]});
    discs[k] = at.x;
    discs[k + 1] = at.y;
  }
  return alone;
}

Scene with_mask(Scene scene, double radius) {
  if (radius > scene.mask_radius) {
    scene.mask_radius = radius;
    for (Exposure& exposure : scene.exposures) {
      exposure.observation = exposure.within(radius);
    }
  }
  return scene;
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
