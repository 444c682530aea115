#include <memory>

#include "lens/profile.hpp"

namespace lenstile {
namespace {

double interpolate(const Image& image, double column, double row) {
  // A NaN would pass the clamps, and index outside the map.
  if (std::isnan(column) || std::isnan(row)) {
    return column + row;
  }
  column = std::clamp(column, 0.0, image.size.nx - 1.0);
  row = std::clamp(row, 0.0, image.size.ny - 1.0);
  const int i = static_cast<int>(column);
  const int j = static_cast<int>(row);
  return std::lerp(
      std::lerp(image(i, j), image.value_or_zero(i + 1, j), column - i),
      std::lerp(image.value_or_zero(i, j + 1), image.value_or_zero(i + 1, j + 1), column - i),
      row - j);
}

}  // namespace

MassModel map_model(DeflectionMap map) {
  auto make = [map = std::make_shared<const DeflectionMap>(std::move(map))](
                  const Arguments& arguments, double distance_ratio) {
    const double rescaling =
        arguments.contains("distance_ratio") ? distance_ratio / arguments.at("distance_ratio") : 1;
    return profiles::in_frame(
        Frame::of(arguments),
        [map, factor = arguments.at("scale") * rescaling](profiles::Batch& rays) {
          const Grid grid{map->alpha_x.size, map->pixel_scale, {}};
          for (std::size_t i = 0; i < rays.count; ++i) {
            rays.alpha_u[i] = factor * interpolate(map->alpha_x, grid.column_of(rays.u[i]),
                                                   grid.row_of(rays.v[i]));
            rays.alpha_v[i] = factor * interpolate(map->alpha_y, grid.column_of(rays.u[i]),
                                                   grid.row_of(rays.v[i]));
          }
        });
  };
  return {.name = "map",
          .parameters = {{"scale", "", 1},
                         {"distance_ratio", "", ParameterSpec::absent, 1e-6},
                         parameter::angle("angle", 360),
                         parameter::x(),
                         parameter::y()},
          .make = std::move(make),
          .physical = "distance_ratio"};
}

}  // namespace lenstile
