#include "likelihood/galaxy/cutout.hpp"

#include "core/tuning.hpp"

namespace lenstile {
namespace {

std::vector<PixelIndex> used_pixels(const Observation& observation) {
  const Image weights = observation.read(observation.active).weight;
  std::vector<PixelIndex> used;
  for_each_pixel(observation.active, [&](int x, int y) {
    if (weights.values[observation.active.index(x, y)] > 0) {
      used.push_back({x, y});
    }
  });
  return used;
}

}  // namespace

Cutout::Cutout(const Scene& scene, const Observation& observation, const PsfField& psf,
               const ShiftedPsf& shifted, int samples)
    : scene_(&scene),
      grid_(observation.grid),
      blur_(psf, shifted, samples, grid_.size, scene.blur.interpolation, used_pixels(observation)) {
  const Pixels pixels = observation.read(observation.active);
  for (const auto [x, y] : blur_.outputs()) {
    data_.push_back(pixels.data.values[observation.active.index(x, y)]);
    weights_.push_back(pixels.weight.values[observation.active.index(x, y)]);
  }
  const Grid fine = fine_grid();
  for_each_pixel(blur_.fine_box(), [&](int i, int j) {
    rays_.add(scene.placement({fine.x_of(i), fine.y_of(j)}), {});
  });
}

Cutout Cutout::full(const Scene& scene) {
  return {scene, scene.observation, scene.psf, scene.shifted_psf, scene.supersample};
}

Cutout Cutout::blank(const Scene& scene, Rect area) {
  Observation observation = Observation::blank(scene.observation.grid);
  observation.active = area;
  return {scene, observation, scene.psf, scene.shifted_psf, scene.supersample};
}

Cutout Cutout::rough(const Scene& scene, int samples) {
  const int factor =
      static_cast<int>(std::ceil(std::sqrt(scene.observation.used / tuning.search.most_pixels)));
  const PsfField core = binned(scene.psf, factor, static_cast<int>(tuning.search.psf_radius));
  return {scene,
          binned(scene.observation, factor),
          samples > 1 && (factor > 1 || scene.psf_includes_pixel) ? without_pixel(core) : core,
          {},
          samples};
}

Grid Cutout::fine_grid() const {
  const int samples = blur_.samples();
  return {{grid_.size.nx * samples, grid_.size.ny * samples},
          grid_.pixel_scale / samples,
          grid_.centre};
}

Point Cutout::place_of(std::size_t pixel) const {
  return {grid_.x_of(blur_.outputs()[pixel].x), grid_.y_of(blur_.outputs()[pixel].y)};
}

double Cutout::radius() const {
  const Observation& observation = scene_->observation;
  return observation.grid.pixel_scale *
         std::max({observation.active.width(), observation.active.height(), 4}) / 2;
}

Image Cutout::picture(ConstValues values) const {
  Image image(blur_.box().size());
  for (std::size_t i = 0; i < count(); ++i) {
    image.values[blur_.box().index(blur_.outputs()[i].x, blur_.outputs()[i].y)] = values[i];
  }
  return image;
}

}  // namespace lenstile
