#include "light/light_columns.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "data/exposures.hpp"
#include "light/profile_columns.hpp"
#include "light/scene_light.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// A profile is drawn where the rays start, whatever the pixels' shape.
void append_blurred(Matrix& columns, const Cutout& cutout, const Bundle& rays,
                    const std::string& model, const Arguments& arguments, const Crew& crew) {
  std::vector<Columns> sharp;
  for (const Cutout::Part& part : cutout.parts()) {
    const auto own = [&](ConstValues all) { return all.subspan(part.first_ray, part.ray_count()); };
    sharp.push_back(
        columns_at(model, arguments, own(rays.x), own(rays.y), part.fine_grid().pixel_scale)
            .value_or(Columns()));
  }
  append_columns(columns, crew.columns(sharp.front().count, cutout.count(), [&](std::size_t k) {
    Vector column;
    for (std::size_t i = 0; i < sharp.size(); ++i) {
      const Vector own = cutout.parts()[i].blur.apply(sharp[i].column(k));
      column.insert(column.end(), own.begin(), own.end());
    }
    return column;
  }));
}

/// Such a light lies on an image's grid, so each image has its own.
void append_gridded(Matrix& columns, const Cutout& cutout, std::size_t light, ConstValues point) {
  for (const Cutout::Part& part : cutout.parts()) {
    const LightComponent& own = part.exposure.lights[light];
    const Matrix sharp =
        own.model.render(light_on_grid(cutout.scene(), part.exposure.placement, own, point),
                         part.fine_grid(), part.blur.fine_box());
    Vector column(cutout.count());
    for (std::size_t k = 0; k < sharp.columns; ++k) {
      std::ranges::copy(part.blur.apply(sharp.column(k)), column.data() + part.first_pixel);
      columns.append_column(column);
    }
  }
}

/// A polynomial, and a level for each further image. Beside a galaxy it also takes up the halos of
/// others that lie beyond the mask.
Matrix sky_columns(const Cutout& cutout, int degree, bool has_levels) {
  const Point centre = cutout.scene().first().observation.grid.centre;
  Matrix columns;
  Vector column(cutout.count());
  for (int across = 0; across <= degree; ++across) {
    for (int up = 0; across + up <= degree; ++up) {
      for (std::size_t i = 0; i < column.size(); ++i) {
        const Point at = (1 / cutout.radius()) * (cutout.place_of(i) - centre);
        column[i] = std::pow(at.x, across) * std::pow(at.y, up);
      }
      columns.append_column(column);
    }
  }
  for (const Cutout::Part& part :
       std::span(cutout.parts()).last(has_levels ? cutout.parts().size() - 1 : 0)) {
    std::ranges::fill(column, 0.0);
    std::fill_n(column.data() + part.first_pixel, part.count(), 1.0);
    columns.append_column(column);
  }
  return columns;
}

std::vector<std::size_t> implicit_axes(const Scene& scene, const LightComponent& light) {
  std::vector<std::size_t> axes;
  for (const Parameters::Entry& entry : scene.parameters.sections().at(light.section)) {
    if (entry.axis >= 0 && scene.parameters.free()[entry.axis].implicit) {
      axes.push_back(entry.axis);
    }
  }
  return axes;
}

/// The profile's change along each axis that is left to us, so that the lens's errors allow for it.
void append_shape_changes(Matrix& columns, const Cutout& cutout, const Bundle& rays,
                          const LightComponent& light, ConstValues point) {
  const std::size_t profile = columns.columns - 1;
  for (const std::size_t axis : implicit_axes(cutout.scene(), light)) {
    Vector moved(point.begin(), point.end());
    moved[axis] += moved[axis] < 0.5 ? 1e-4 : -1e-4;
    append_blurred(columns, cutout, rays, light.model.name,
                   cutout.scene().parameters.of(light.section, moved), Crew());
    add_scaled(columns.column(columns.columns - 1), -1, columns.column(profile));
  }
}

}  // namespace

bool has_rigid_light(const Scene& scene) {
  return std::ranges::any_of(scene.first().lights, [&](const LightComponent& light) {
    return light.model.name == "sersic" && !implicit_axes(scene, light).empty();
  });
}

Matrix light_columns(const Cutout& cutout, ConstValues point, const LightTerms& terms,
                     const Crew& crew) {
  const Scene& scene = cutout.scene();
  Matrix columns = sky_columns(cutout, scene.first().lights.empty() ? 0 : 2, !terms.plain);
  const Bundle rays = tracer_at(scene, point).pointed(cutout.rays());
  for (const LightComponent& light : scene.first().lights) {
    if (light.model.local) {
      append_gridded(columns, cutout, &light - scene.first().lights.data(), point);
      continue;
    }
    Arguments arguments = scene.parameters.of(light.section, point);
    const bool is_replaced = light.model.name == "sersic" && terms.gaussians_only;
    if (is_replaced) {
      arguments.insert({{"gaussians", 14},
                        {"sigma_min", 0.4 * scene.first().observation.grid.pixel_scale},
                        {"sigma_max", cutout.radius()},
                        {"dipoles", 1},
                        {"quadrupoles", 1}});
    }
    if ((terms.gaussians_only || has_several_images(scene)) && arguments.contains("sigma_min")) {
      arguments["sigma_min"] = std::max(arguments["sigma_min"], 0.7 * cutout.ray_spacing());
    }
    if (terms.plain) {
      arguments["dipoles"] = arguments["quadrupoles"] = 0;
    }
    append_blurred(columns, cutout, rays, is_replaced ? "mge" : light.model.name, arguments, crew);
    if (light.model.name == "sersic" && !is_replaced && !terms.plain) {
      append_shape_changes(columns, cutout, rays, light, point);
    }
  }
  for (const Neighbour& neighbour : terms.neighbours) {
    append_neighbour(columns, cutout, neighbour);
  }
  return columns;
}

/// They are fitted as they are seen, and so need no blur.
void append_neighbour(Matrix& columns, const Cutout& cutout, const Neighbour& neighbour) {
  Vector column(cutout.count());
  for (const double factor : {1.0, 2.0}) {
    const auto add = [&](auto shape) {
      for (std::size_t i = 0; i < column.size(); ++i) {
        const Point d = (1 / (factor * neighbour.radius)) * (cutout.place_of(i) - neighbour.centre);
        column[i] = square(d) < 60 ? std::exp(-square(d) / 2) * shape(d) : 0;
      }
      columns.append_column(column);
    };
    add([](Point) { return 1.0; });
    if (factor == 1) {
      add([](Point d) { return d.x; });
      add([](Point d) { return d.y; });
      add([](Point d) { return d.x * d.x - d.y * d.y; });
      add([](Point d) { return d.x * d.y; });
    }
  }
}

}  // namespace lenstile
