#include "analysis/posterior_maps.hpp"

#include "likelihood/scene_maps.hpp"

namespace lenstile {

std::vector<Patch> posterior_maps(const Scene& scene, const LensDraws& draws, const Depth& depth,
                                  Rect own) {
  constexpr int strip_rows = 32;
  const Size size = scene.first().observation.grid.size;
  std::vector<Patch> maps(4, {size, own, Vector(own.count())});
  for (int row = own.y0 / strip_rows * strip_rows; row < own.y1; row += strip_rows) {
    const Rect strip = intersection(own, {own.x0, row, own.x1, row + strip_rows});
    Matrix kappas(draws.size(), strip.count());
    Matrix magnifications = kappas;
    Vector parities(strip.count());
    for (std::size_t k = 0; k < draws.size(); ++k) {
      const LensDraws::Lens lens = draws[k];
      const Distortions found = map_scene(lens.scene, lens.point, depth, strip).distortions;
      for (std::size_t i = 0; i < kappas.columns; ++i) {
        kappas(k, i) = found.kappa.values[i];
        magnifications(k, i) = std::abs(found.magnification.values[i]);
        parities[i] += std::copysign(1.0, found.magnification.values[i]);
      }
    }
    for (std::size_t i = 0, at = own.index(strip.x0, strip.y0); i < kappas.columns; ++i, ++at) {
      const Spread kappa = Spread::of(kappas.column(i));
      const Spread magnification = Spread::of(magnifications.column(i));
      maps[0].values[at] = kappa.median;
      maps[1].values[at] = kappa.error();
      maps[2].values[at] = std::copysign(magnification.median, parities[i]);
      maps[3].values[at] = magnification.error();
    }
  }
  return maps;
}

}  // namespace lenstile
