#include "lenstile/model/simulate.hpp"

#include "data/exposures.hpp"
#include "fit/add_noise.hpp"
#include "likelihood/grid/forward_model.hpp"
#include "likelihood/points/points_term.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {

Simulation simulate(const Communicator& comm, const Scene& scene, const NoiseModel& noise) {
  ForwardModel model(comm, scene, Resolution::full(scene));
  model.set_rules(model.choose_rules({}, scene.grid_requests()));
  model.set_lens({});
  const Vector truth = model.true_sources().value();
  Vector image(model.data().size());
  model.imaging().apply(truth, image);
  Vector amplitudes;
  for (const LightComponent& light : scene.first().lights) {
    amplitudes.push_back(scene.parameters.of(light.section, {}).at("amplitude"));
  }
  add_scaled(image, 1, model.light({}, amplitudes));

  Patch noiseless = model.patch(image);
  for (const GivenPoint& given : scene.points ? scene.points->given : std::vector<GivenPoint>()) {
    const Exposure exposure = scene.first();
    const LensedPoint lensed = lensed_point(scene, given);
    for (std::size_t i = 0; i < lensed.images.size(); ++i) {
      add_stamp(
          noiseless, given.flux * std::abs(lensed.magnifications[i]),
          stamp_at(exposure, scene.points->interpolation, exposure.to_grid(lensed.images[i])));
    }
  }
  Simulation result{
      noiseless, noiseless, {}, model.imaging().engine(), model.imaging().psf_error()};
  std::vector<Patch> sources = model.source_patches(truth);
  for (std::size_t k = 0; k < sources.size(); ++k) {
    result.sources.push_back({scene.sources[k].section, model.grids()[k], std::move(sources[k])});
  }

  add_noise(result.image, noise);
  return result;
}

void add_noise(Patch& image, const NoiseModel& noise) {
  const Rect own = image.rect;
  const Image sigma = noise.sigma.read(own);
  const Random random(noise.seed, Stream::noise);
  for_each_pixel(own, [&](int x, int y) {
    double& value = image.values[own.index(x, y)];
    const double shot_variance =
        noise.exposure_time > 0 ? std::max(value, 0.0) / noise.exposure_time : 0;
    value +=
        std::sqrt(std::pow(sigma.values[own.index(x, y)], 2) + shot_variance) * random.normal(x, y);
  });
}

}  // namespace lenstile
