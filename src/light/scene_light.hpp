#pragma once

#include "lenstile/model/scene.hpp"

namespace lenstile {

/// A light's parameters, with its centre and angle carried from the model's frame to an image's.
inline Arguments light_on_grid(const Scene& scene, const Affine& placement,
                               const LightComponent& light, ConstValues point) {
  Arguments arguments = scene.parameters.of(light.section, point);
  if (!placement.is_identity() && arguments.contains("x")) {
    const Affine to_grid = placement.inverse();
    const Point centre = to_grid({arguments.at("x"), arguments.at("y")});
    arguments["x"] = centre.x;
    arguments["y"] = centre.y;
    if (arguments.contains("angle")) {
      arguments["angle"] = to_grid.linear.turn(arguments.at("angle"));
    }
  }
  return arguments;
}

inline Arguments light_on_grid(const Scene& scene, const LightComponent& light, ConstValues point) {
  return light_on_grid(scene, scene.first().placement, light, point);
}

}  // namespace lenstile
