#pragma once

#include "core/points.hpp"
#include "lens/lens_equation.hpp"
#include "light/light_basis.hpp"
#include "likelihood/scene_tracer.hpp"
#include "support.hpp"

namespace lenstile {

/// A Gaussian source behind an SIE, on a sloping sky, with the truth at the centre of the priors.
inline Scene ring_scene() {
  Scene scene;
  const MassModel& model = *find_mass_model("sie");
  const std::map<std::string, Prior> priors{{"theta_e", {Prior::Kind::uniform, 1.4, 1.6}},
                                            {"q", {Prior::Kind::uniform, 0.5, 0.7}}};
  for (const ParameterSpec& spec : model.parameters) {
    if (priors.contains(spec.name) || std::isfinite(spec.fallback)) {
      scene.parameters.add(
          "lens.a", spec,
          priors.contains(spec.name) ? priors.at(spec.name) : Prior{.a = spec.fallback});
    }
  }
  scene.lenses.push_back({"lens.a", model});
  scene.first().lights.push_back({"light.a", smooth_light()});
  scene.parameters.add("light.a", smooth_light().parameters.front(), {.a = 4});
  scene.parameters.resolve();

  const Grid grid{{48, 48}, 0.1, {}};
  const Point source{0.1, 0.05};
  const Tracer tracer = tracer_at(scene, scene.parameters.domain().centre());
  Image data = random_image(grid.size, 1);
  for_each_pixel(Rect::of(grid.size), [&](int i, int j) {
    Bundle ray;
    ray.add({grid.x_of(i), grid.y_of(j)}, {});
    data(i, j) = std::sqrt(12.0) * data(i, j) + 0.1 * i +
                 30 * std::exp(-square(tracer.land(ray).front() - source) / 0.08);
  });
  scene.first().observation = Observation::blank(grid);
  scene.first().observation.read = [=](Rect rect) {
    Image weight(rect.size());
    std::ranges::fill(weight.values, 1);
    return Pixels{data.crop(rect), weight};
  };
  scene.first().psf = gaussian_field({5, 5}, {2, 2}, 0.8, 1);
  ListedSystem system{"a", {}};
  for (const LensedImage& image : ImageFinder(tracer, source, {}, 2).images_of(source)) {
    system.images.push_back({"", image.position, 0.02});
  }
  scene.positions = std::make_shared<ImageSystems>(ImageSystems{{system}, {}, "a test"});
  scene.sources.push_back({"source", {}});
  scene.sources.front().system = 0;
  return scene;
}

}  // namespace lenstile
