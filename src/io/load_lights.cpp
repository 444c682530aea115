#include "data/exposures.hpp"
#include "io/load_components.hpp"
#include "light/find_galaxy.hpp"
#include "light/light_basis.hpp"
#include "likelihood/points/point_sources.hpp"

namespace lenstile {
namespace {

/// The middle of the image, unless the galaxy lies more than a few pixels from there.
Point expected_centre(const Scene& scene, double radius) {
  if (scene.points && scene.points->galaxy) {
    return scene.first().placement(scene.points->galaxy->centre);
  }
  const auto [grid, read, active, used] = scene.points && scene.has_gridless_source()
                                              ? without_points(scene, scene.first())
                                              : scene.first().observation;
  const Raster data{grid.size, [&pixels_of = read](Rect rect) {
                      Pixels pixels = pixels_of(rect);
                      for (std::size_t i = 0; i < rect.count(); ++i) {
                        pixels.data.values[i] += pixels.weight.values[i] > 0 ? 0 : std::nan("");
                      }
                      return pixels.data;
                    }};
  const Point middle = middle_pixel(active);
  const std::optional<FoundGalaxy> found = find_galaxy(data, middle, radius / grid.pixel_scale);
  const Point at = found ? Point{grid.x_of(found->centre.x), grid.y_of(found->centre.y)} : Point();
  return scene.first().placement(std::hypot(at.x, at.y) > 4 * grid.pixel_scale ? at : Point());
}

/// A knot of an arc can pass for the galaxy. If it lies where the first lens's normal priors rule
/// the mass out, their mean is the better guide.
Point within_reach_of_lens(const Scene& scene, Point found) {
  std::map<std::string, Prior> priors;
  for (std::size_t k = 0; k < scene.lenses.size() && !priors.contains("q"); ++k) {
    priors.clear();
    for (const Parameters::Entry& entry : scene.parameters.sections().at(scene.lenses[k].section)) {
      priors[entry.spec.name] = entry.prior;
    }
  }
  const Prior x = priors["x"];
  const Prior y = priors["y"];
  const double pixel = scene.first().observation.grid.pixel_scale;
  const bool is_ruled_out =
      x.kind == Prior::Kind::normal && y.kind == Prior::Kind::normal &&
      std::hypot(found.x - x.a, found.y - y.a) > 6 * std::max({x.b, y.b, pixel});
  return is_ruled_out ? Point{x.a, y.a} : found;
}

/// What a galaxy near the centre of the image may look like.
std::map<std::string, Prior> shape_priors(const Scene& scene, double radius) {
  const auto between = [](double low, double high, Prior::Kind kind = Prior::Kind::uniform) {
    return Prior{.kind = kind, .a = low, .b = high, .implicit = true};
  };
  const double pixel = scene.first().observation.grid.pixel_scale;
  const Point centre = scene.has_tied_sources()
                           ? scene.first().placement({})
                           : within_reach_of_lens(scene, expected_centre(scene, radius));
  return {{"x", between(centre.x - 6 * pixel, centre.x + 6 * pixel)},
          {"y", between(centre.y - 6 * pixel, centre.y + 6 * pixel)},
          {"q", between(0.2, 1)},
          {"angle", between(0, 180)},
          {"r_eff", between(pixel, 3 * radius, Prior::Kind::loguniform)},
          {"n", between(0.5, 8)}};
}

LightModel light_of_catalogue(std::vector<Member> members, const Exposure& exposure) {
  const Linear to_grid = exposure.placement.linear.inverse();
  for (Member& member : members) {
    member.position = exposure.to_grid(member.position);
    member.angle = to_grid.turn(member.angle);
  }
  return members_light(std::move(members));
}

void refuse_free_shape(const Config& config, const std::string& section, const Scene& scene) {
  for (const Parameters::Entry& entry : scene.parameters.sections().at(section)) {
    if (entry.prior.kind != Prior::Kind::fixed) {
      config.fail(section + "." + entry.spec.name,
                  "give it a number: beside sources that are tied to systems, only a light's "
                  "brightness is fitted; the models members and smooth need no shape");
    }
  }
}

}  // namespace

void load_lights(const Config& config, const ModelFrame& frame, bool simulating, Scene& scene,
                 Remarks& remarks) {
  const double radius = used_radius(scene);
  for (const std::string& section : config.sections("light")) {
    const std::string key = section + ".model";
    const auto model =
        std::ranges::find(light_models(), lower(config.word(key)), &LightModel::name);
    if (model == light_models().end()) {
      config.fail(key, "'", config.word(key),
                  "' is not one of mge, sersic, constant, smooth, members");
    }
    if (simulating && (model->name == "mge" || model->local)) {
      config.fail(key, model->local ? "this light" : "an mge",
                  " has no brightness until it is fitted; simulate a sersic");
    }
    std::map<std::string, Prior> presets =
        simulating ? std::map<std::string, Prior>() : shape_priors(scene, radius);
    presets["sigma_min"] = {.a = 0.4 * finest_pixel(scene.exposures)};
    if (model->name == "mge") {
      presets["sigma_max"] = {.a = radius};
    }
    // These terms would mimic a change of a shape that the user wants measured.
    const auto is_searched = [&](const char* name) {
      return config.given(section + name) &&
             config.word(section + name).find('(') != std::string::npos;
    };
    presets["dipoles"] = {.a = is_searched(".x") || is_searched(".y") ? 0.0 : 1.0};
    presets["quadrupoles"] = {.a = is_searched(".q") || is_searched(".angle") ? 0.0 : 1.0};
    if (scene.has_gridless_source()) {
      // A source that cannot be negative cannot make up for a coarse model of the galaxy.
      presets["gaussians"] = {.a = 16};
    }
    add_parameters(config, section, model->parameters, presets, scene);
    if (scene.has_tied_sources()) {
      refuse_free_shape(config, section, scene);
    }
    const bool is_listed = model->name == "members";
    const std::vector<Member> members =
        is_listed ? load_members(config, section, frame, remarks) : std::vector<Member>();
    for (Exposure& exposure : scene.exposures) {
      exposure.lights.push_back(
          {section, is_listed ? light_of_catalogue(members, exposure) : *model});
    }
  }
}

}  // namespace lenstile
