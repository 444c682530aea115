#include "lenstile/lens/lens_maps.hpp"

#include "lenstile/core/dense.hpp"

namespace lenstile {

Deflector placed(Deflector lens, const Affine& to_frame) {
  if (to_frame.is_identity()) {
    return lens;
  }
  return [lens = std::move(lens), turn = to_frame.linear, back = to_frame.inverse()](
             ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) {
    Vector own_x(x.size());
    Vector own_y(x.size());
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Point at = back({x[i], y[i]});
      own_x[i] = at.x;
      own_y[i] = at.y;
    }
    Vector along_x(x.size());
    Vector along_y(x.size());
    lens(own_x, own_y, along_x, along_y);
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Point turned = turn({along_x[i], along_y[i]});
      alpha_x[i] += turned.x;
      alpha_y[i] += turned.y;
    }
  };
}

Deflections map_deflections(const Deflector& lens, const Grid& grid, Rect rect) {
  const Patch blank{grid.size, rect, Vector(rect.count())};
  Deflections alpha{blank, blank};
  Vector x(rect.width());
  for (int i = 0; i < rect.width(); ++i) {
    x[i] = grid.x_of(rect.x0 + i);
  }
  for (int row = rect.y0; row < rect.y1; ++row) {
    const std::size_t start = rect.index(rect.x0, row);
    lens(x, Vector(x.size(), grid.y_of(row)), Values(alpha.x.values).subspan(start, x.size()),
         Values(alpha.y.values).subspan(start, x.size()));
  }
  return alpha;
}

Distortions map_distortions(const Deflector& lens, const Grid& grid, Rect rect) {
  // Central differences serve every profile; this step balances rounding against cusps.
  const double h = 1e-4 * grid.pixel_scale;
  const auto difference = [&](double dx, double dy) {
    Deflections ahead = map_deflections(
        lens, {grid.size, grid.pixel_scale, {grid.centre.x + dx, grid.centre.y + dy}}, rect);
    const Deflections behind = map_deflections(
        lens, {grid.size, grid.pixel_scale, {grid.centre.x - dx, grid.centre.y - dy}}, rect);
    add_scaled(ahead.x.values, -1, behind.x.values);
    add_scaled(ahead.y.values, -1, behind.y.values);
    return ahead;
  };
  const Deflections along_x = difference(h, 0);
  const Deflections along_y = difference(0, h);
  Distortions maps{along_x.x, along_x.x};
  for (std::size_t i = 0; i < rect.count(); ++i) {
    const double xx = along_x.x.values[i] / (2 * h);
    const double yy = along_y.y.values[i] / (2 * h);
    const double determinant =
        (1 - xx) * (1 - yy) - along_x.y.values[i] * along_y.x.values[i] / (4 * h * h);
    maps.kappa.values[i] = (xx + yy) / 2;
    maps.magnification.values[i] =
        1 / std::copysign(std::max(std::abs(determinant), 1e-30), determinant);
  }
  return maps;
}

}  // namespace lenstile
