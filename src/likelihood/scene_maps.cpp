#include "likelihood/scene_maps.hpp"

#include "lens/far_field.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {

SceneMaps map_scene(const Scene& scene, ConstValues point, Rect rect) {
  if (has_several_planes(scene)) {
    const Deflector lens = deflector_on_grid(scene, point);
    return {map_deflections(lens, scene.first().observation.grid, rect),
            map_distortions(lens, scene.first().observation.grid, rect)};
  }
  // A tile has enough rays for its far field to be interpolated.
  constexpr int side = 32;
  const Grid& grid = scene.first().observation.grid;
  const Linear to_grid = scene.first().placement.linear.inverse();
  std::vector<Arguments> arguments;
  for (const LensComponent& lens : scene.lenses) {
    arguments.push_back(scene.parameters.of(lens.section, point));
  }
  const Patch blank{grid.size, rect, Vector(rect.count())};
  SceneMaps maps{{blank, blank}, {blank, blank}};
  const Rect tiles{rect.x0 / side, rect.y0 / side, (rect.x1 + side - 1) / side,
                   (rect.y1 + side - 1) / side};
  for_each_pixel(tiles, [&](int column, int row) {
    const Rect tile = Rect{column, row, column + 1, row + 1}.scaled(side);
    Vector x;
    Vector y;
    for_each_pixel(tile, [&](int i, int j) {
      const Point at = scene.first().placement({grid.x_of(i), grid.y_of(j)});
      x.push_back(at.x);
      y.push_back(at.y);
    });
    const ScratchDerivatives scratch(x.size(), {});
    const Derivatives& found = scratch.derivatives;
    const FarField far(x, y);
    for (std::size_t k = 0; k < arguments.size(); ++k) {
      const LensComponent& lens = scene.lenses[k];
      const auto add = [&](ConstValues at_x, ConstValues at_y, const Derivatives& sums) {
        add_derivatives(lens.model, arguments[k], lens.distance_ratio, at_x, at_y, sums);
      };
      // A map may have detail anywhere, which the nodes would not feel.
      if (lens.model.name == "map" || !far.takes(add)) {
        add(x, y, found);
      }
    }
    far.add_to(found);
    for_each_pixel(intersection(tile, rect), [&](int i, int j) {
      const std::size_t from = tile.index(i, j);
      const std::size_t to = rect.index(i, j);
      const double determinant =
          (1 - found.xx[from]) * (1 - found.yy[from]) - found.xy[from] * found.xy[from];
      // The convergence and the magnification are the same in any frame.
      const Point alpha = to_grid({found.alpha_x[from], found.alpha_y[from]});
      maps.alpha.x.values[to] = alpha.x;
      maps.alpha.y.values[to] = alpha.y;
      maps.distortions.kappa.values[to] = (found.xx[from] + found.yy[from]) / 2;
      maps.distortions.magnification.values[to] =
          1 / std::copysign(std::max(std::abs(determinant), 1e-30), determinant);
      if (!(std::abs(maps.distortions.kappa.values[to]) < 1e4)) {
        // On a singular centre, differences keep the maps finite.
        const Deflector lens = deflector_on_grid(scene, point);
        const Distortions own = map_distortions(lens, grid, {i, j, i + 1, j + 1});
        maps.distortions.kappa.values[to] = own.kappa.values.front();
        maps.distortions.magnification.values[to] = own.magnification.values.front();
      }
    });
  });
  return maps;
}

}  // namespace lenstile
