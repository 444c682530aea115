#include "io/load_components.hpp"

namespace lenstile {
namespace {

/// What a galaxy near the centre of the image may look like.
std::map<std::string, Prior> shape_priors(const Observation& observation, double radius) {
  const auto between = [](double low, double high, Prior::Kind kind = Prior::Kind::uniform) {
    return Prior{.kind = kind, .a = low, .b = high, .implicit = true};
  };
  const double pixel = observation.grid.pixel_scale;
  return {{"x", between(-6 * pixel, 6 * pixel)},
          {"y", between(-6 * pixel, 6 * pixel)},
          {"q", between(0.2, 1)},
          {"angle", between(0, 180)},
          {"r_eff", between(pixel, 3 * radius, Prior::Kind::loguniform)},
          {"n", between(0.5, 8)}};
}

}  // namespace

void load_lights(const Config& config, const ModelFrame& /*frame*/, bool simulating, Scene& scene,
                 Warnings& /*warnings*/) {
  const Observation& observation = scene.observation;
  const double radius = observation.grid.pixel_scale *
                        std::max({observation.active.width(), observation.active.height(), 4}) / 2;
  for (const std::string& section : config.sections("light")) {
    const std::string key = section + ".model";
    const auto model =
        std::ranges::find(light_models(), lower(config.word(key)), &LightModel::name);
    if (model == light_models().end()) {
      config.fail(key, "'", config.word(key), "' is not one of mge, sersic, constant");
    }
    if (simulating && model->name == "mge") {
      config.fail(key, "an mge has no brightness until it is fitted; simulate a sersic");
    }
    std::map<std::string, Prior> presets =
        simulating ? std::map<std::string, Prior>() : shape_priors(observation, radius);
    presets["sigma_min"] = {.a = 0.4 * observation.grid.pixel_scale};
    presets["sigma_max"] = {.a = radius};
    // These terms would mimic a change of a shape that the user wants measured.
    const auto is_searched = [&](const char* name) {
      return config.given(section + name) &&
             config.word(section + name).find('(') != std::string::npos;
    };
    presets["dipoles"] = {.a = is_searched(".x") || is_searched(".y") ? 0.0 : 1.0};
    presets["quadrupoles"] = {.a = is_searched(".q") || is_searched(".angle") ? 0.0 : 1.0};
    add_parameters(config, section, model->parameters, presets, scene);
    scene.lights.push_back({section, *model});
  }
}

}  // namespace lenstile
