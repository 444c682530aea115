#include "likelihood/scene_maps.hpp"

#include "core/points.hpp"
#include "lens/far_field.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {

namespace {

Bundle bundle_of(ConstValues x, ConstValues y, const Depth& depth) {
  Bundle rays;
  for (std::size_t i = 0; i < x.size(); ++i) {
    rays.add({x[i], y[i]}, depth);
  }
  return rays;
}

/// As `Tracer::focus`, for rays that lie so close together that their far field is interpolated.
Traced focus_in_one_plane(const Scene& scene, const std::vector<Arguments>& arguments,
                          ConstValues x, ConstValues y, double scale) {
  const ScratchDerivatives scratch(x.size(), {});
  const Derivatives& found = scratch.derivatives;
  const FarField far(x, y);
  const std::vector<const LensComponent*> mass = scene.all_mass();
  for (std::size_t k = 0; k < arguments.size(); ++k) {
    const LensComponent& lens = *mass[k];
    const auto add = [&](ConstValues at_x, ConstValues at_y, const Derivatives& sums) {
      add_derivatives(lens.model, arguments[k], lens.distance_ratio, at_x, at_y, sums);
    };
    // A map or a field may have detail anywhere, which the nodes would not feel.
    if (lens.model.name == "map" || k == scene.lenses.size() || !far.takes(add)) {
      add(x, y, found);
    }
  }
  far.add_to(found);
  Traced traced;
  for (std::size_t i = 0; i < x.size(); ++i) {
    traced.landings.push_back({x[i] - scale * found.alpha_x[i], y[i] - scale * found.alpha_y[i]});
    traced.jacobians.push_back({1 - scale * found.xx[i], -scale * found.xy[i], -scale * found.xy[i],
                                1 - scale * found.yy[i]});
  }
  return traced;
}

/// Differences stay finite on a singular centre.
Linear jacobian_by_differences(const Tracer& tracer, const Depth& depth, Point at, double step) {
  const std::vector<Point> ends =
      tracer.land(bundle_of(Vector{at.x + step, at.x - step, at.x, at.x},
                            Vector{at.y, at.y, at.y + step, at.y - step}, depth));
  const Point by_x = (0.5 / step) * (ends[0] - ends[1]);
  const Point by_y = (0.5 / step) * (ends[2] - ends[3]);
  return {by_x.x, by_y.x, by_x.y, by_y.y};
}

/// With the places of its pixels. A tile has enough rays for its far field to be interpolated.
void for_each_tile(const Scene& scene, Rect rect,
                   const std::function<void(Rect, const Vector& x, const Vector& y)>& visit) {
  constexpr int side = 32;
  const Grid& grid = scene.first().observation.grid;
  const Rect tiles{rect.x0 / side, rect.y0 / side, (rect.x1 + side - 1) / side,
                   (rect.y1 + side - 1) / side};
  for_each_pixel(tiles, [&](int column, int row) {
    const Rect tile = Rect{column, row, column + 1, row + 1}.scaled(side);
    Vector x;
    Vector y;
    for_each_pixel(tile, [&](int i, int j) {
      const Point at = scene.first().to_frame({grid.x_of(i), grid.y_of(j)});
      x.push_back(at.x);
      y.push_back(at.y);
    });
    visit(tile, x, y);
  });
}

}  // namespace

Patch map_potential(const Scene& scene, ConstValues point, const Depth& depth, Rect rect) {
  const Tracer tracer = tracer_at(scene, point);
  Patch map{scene.first().observation.grid.size, rect, Vector(rect.count())};
  for_each_tile(scene, rect, [&](Rect tile, const Vector& x, const Vector& y) {
    const Vector potential = tracer.potential(bundle_of(x, y, depth));
    for_each_pixel(intersection(tile, rect), [&](int i, int j) {
      map.values[rect.index(i, j)] = depth.scale * potential[tile.index(i, j)];
    });
  });
  return map;
}

SceneMaps map_scene(const Scene& scene, ConstValues point, const Depth& depth, Rect rect) {
  const Grid& grid = scene.first().observation.grid;
  const Linear to_grid = scene.first().placement.linear.inverse();
  const Tracer tracer = tracer_at(scene, point);
  std::vector<Arguments> arguments;
  for (const LensComponent* lens : scene.all_mass()) {
    arguments.push_back(scene.parameters.of(lens->section, point));
  }
  const Patch blank{grid.size, rect, Vector(rect.count())};
  SceneMaps maps{{blank, blank}, {blank, blank}, blank, blank};
  for_each_tile(scene, rect, [&](Rect tile, const Vector& x, const Vector& y) {
    const Traced traced = has_several_planes(scene)
                              ? tracer.focus(bundle_of(x, y, depth))
                              : focus_in_one_plane(scene, arguments, x, y, depth.scale);
    for_each_pixel(intersection(tile, rect), [&](int i, int j) {
      const std::size_t from = tile.index(i, j);
      const std::size_t to = rect.index(i, j);
      const Point at{x[from], y[from]};
      Linear jacobian = traced.jacobians[from];
      if (!(std::abs(jacobian.xx + jacobian.yy) < 2e4)) {
        jacobian = jacobian_by_differences(tracer, depth, at, 1e-4 * grid.pixel_scale);
      }
      const double determinant = jacobian.determinant();
      // The convergence and the magnification are the same in any frame.
      const Point alpha = to_grid(at - traced.landings[from]);
      maps.alpha.x.values[to] = alpha.x;
      maps.alpha.y.values[to] = alpha.y;
      maps.distortions.kappa.values[to] = 1 - (jacobian.xx + jacobian.yy) / 2;
      const Linear along_grid = to_grid * jacobian * scene.first().placement.linear;
      maps.gamma1.values[to] = (along_grid.yy - along_grid.xx) / 2;
      maps.gamma2.values[to] = -(along_grid.xy + along_grid.yx) / 2;
      maps.distortions.magnification.values[to] =
          1 / std::copysign(std::max(std::abs(determinant), 1e-30), determinant);
    });
  });
  return maps;
}

}  // namespace lenstile
