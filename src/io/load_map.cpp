#include "formats/units.hpp"
#include "io/load_components.hpp"
#include "lenstile/lens/lens_maps.hpp"
#include "likelihood/image_systems.hpp"

namespace lenstile {
namespace {

/// From the map's arcseconds to the frame, if both are on the sky and no key places it by hand.
std::optional<Affine> place_by_wcs(const Config& config, const std::string& section,
                                   const ImageFrame& map, const std::string& name,
                                   const ModelFrame& frame, Warnings& warnings) {
  if (!map.wcs.gives_ra_dec() || !frame.on_sky()) {
    return std::nullopt;
  }
  for (const char* key : {".x", ".y", ".angle"}) {
    if (config.given(section + key)) {
      warnings.push_back(
          text(section, key, " is given, so ", name, " is placed by hand and not by its WCS"));
      return std::nullopt;
    }
  }
  if (const double apart = separation(map.sky_of({}), frame.sky_of({})); apart > widest_field) {
    config.fail(section + ".alpha_x", name, " lies ", apart,
                " degrees from the frame's centre; to place it by hand, give x and y");
  }
  // Over the image's area, where that is the smaller, since only there must the two agree.
  Grid area = map.grid;
  const Grid& image = frame.image.grid;
  if (frame.has_image() && image.size.nx * image.pixel_scale < area.size.nx * area.pixel_scale) {
    area = {image.size, image.pixel_scale, map.position_of(frame.sky_of(frame.placement({})))};
  }
  const AffineFit fit =
      fit_affine([&](Point at) { return frame.position_of(map.sky_of(at)); }, area);
  const double stretch = std::sqrt(std::abs(fit.map.linear.determinant()));
  if (config.given(section + ".pixel_scale") && std::abs(stretch - 1) > 0.01) {
    warnings.push_back(text(section, ".pixel_scale is not that of the WCS of ", name,
                            ", so the map is centred on the frame and not placed by its WCS"));
    return std::nullopt;
  }
  return fit.map;
}

/// Tied sources use only the pixels round their listed images.
void for_each_needed_place(const Scene& scene, bool is_traced,
                           const std::function<void(Point)>& visit) {
  for (const ListedSystem& system :
       scene.positions ? scene.positions->systems : std::vector<ListedSystem>()) {
    for (const ListedImage& image : system.images) {
      visit(image.position);
    }
  }
  for (const Exposure& exposure : scene.exposures) {
    const Observation& seen = exposure.observation;
    const auto visit_pixel = [&](int x, int y) {
      visit(exposure.to_frame({seen.grid.x_of(x), seen.grid.y_of(y)}));
    };
    if (is_traced) {
      for_each_pixel({0, 0, 2, 2}, [&](int i, int j) {
        visit_pixel(i * (seen.grid.size.nx - 1), j * (seen.grid.size.ny - 1));
      });
    } else if (scene.has_pixels() && !scene.has_tied_sources()) {
      for_each_band(Communicator::self(), seen.active, [&](Rect band) {
        const Image weights = seen.read(band).weight;
        for_each_pixel(band, [&](int x, int y) {
          if (weights.values[band.index(x, y)] > 0) {
            visit_pixel(x, y);
          }
        });
      });
    }
  }
}

/// In arcseconds.
double deflection_unit(const Config& config, const std::string& key, const Cube& file,
                       double pixel_scale) {
  if (config.given(key)) {
    return config.choice<int>(key) == 2 ? pixel_scale : 1;
  }
  const std::string unit = lower(file.header.word("BUNIT").value_or(""));
  return unit.starts_with("pix") ? pixel_scale : arcseconds_in(unit).value_or(1);
}

}  // namespace

MassModel load_map_model(const Config& config, const std::string& section, const ModelFrame& frame,
                         LensOrigin& origin, Warnings& warnings) {
  const Cube x = open_cube(config, section + ".alpha_x");
  const Cube y = open_cube(config, section + ".alpha_y");
  if (x.size != y.size) {
    config.fail(section + ".alpha_y", y.name, " has the shape ", y.size, ", but ", x.name, " has ",
                x.size);
  }
  const Wcs wcs(x.header, x.name);
  const std::string scale_key = section + ".pixel_scale";
  const std::optional<double> pixel_scale = config.given(scale_key)
                                                ? config.number(scale_key)
                                                : wcs.pixel_scale(middle_pixel(Rect::of(x.size)));
  if (!pixel_scale) {
    config.fail(scale_key, "it is needed, because ", x.name, " gives none: ", wcs.problem());
  }
  DeflectionMap map{read_finite_image(x), read_finite_image(y), *pixel_scale};
  scale(map.alpha_x.values, deflection_unit(config, section + ".units", x, *pixel_scale));
  scale(map.alpha_y.values, deflection_unit(config, section + ".units", y, *pixel_scale));
  const ImageFrame own{{x.size, *pixel_scale, {}}, x.size, Rect::of(x.size), wcs, ""};
  const std::optional<Affine> to_frame =
      place_by_wcs(config, section, own, x.name, frame, warnings);
  MassModel model = map_model(std::move(map));
  origin.map = own.grid;
  origin.map_placement = to_frame.value_or(Affine());
  if (to_frame) {
    model.make = [make = model.make, place = *to_frame](const Arguments& arguments, double ratio) {
      return placed(make(arguments, ratio), place);
    };
  }
  return model;
}

void require_maps_cover(const Config& config, const Geometry& geometry, const Scene& scene,
                        bool is_traced) {
  for (const auto& lens : geometry.lenses) {
    const std::string& section = lens.first;
    const std::optional<Grid>& map = lens.second.map;
    if (!map) {
      continue;
    }
    const Frame axes = Frame::of(scene.parameters.of(section, scene.parameters.domain().centre()));
    const Affine to_map = lens.second.map_placement.inverse();
    const Point reach{map->size.nx * map->pixel_scale / 2, map->size.ny * map->pixel_scale / 2};
    for_each_needed_place(scene, is_traced, [&](Point place) {
      const Point at = to_map(place);
      if (std::abs(axes.u(at.x, at.y)) > reach.x || std::abs(axes.v(at.x, at.y)) > reach.y) {
        config.fail(
            section + ".alpha_x", "the map does not reach (", place.x, ", ", place.y,
            "), where a deflection is needed; give a wider map, or a smaller image or mask");
      }
    });
  }
}

}  // namespace lenstile
