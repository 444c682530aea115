#include "formats/model_frame.hpp"

#include "core/points.hpp"

namespace lenstile {
namespace {

/// WCSLIB takes microseconds a point, so a map is tabulated. It is bilinear between its nodes and
/// beyond them.
std::function<Point(Point)> tabulated(const std::function<Point(Point)>& map, const Grid& area) {
  constexpr int margin = 16;
  const double step = std::max(2.0, std::max(area.size.nx, area.size.ny) / 256.0);
  const auto count = [&](int pixels) { return static_cast<int>((pixels + 2 * margin) / step) + 2; };
  const Grid nodes{
      {count(area.size.nx), count(area.size.ny)}, step * area.pixel_scale, area.centre};
  const Rect all = Rect::of(nodes.size);
  const auto table = std::make_shared<std::vector<Point>>();
  for_each_pixel(all, [&](int i, int j) { table->push_back(map({nodes.x_of(i), nodes.y_of(j)})); });
  return [=](Point at) {
    const double column = nodes.column_of(at.x);
    const double row = nodes.row_of(at.y);
    const int i = static_cast<int>(std::clamp(column, 0.0, all.x1 - 2.0));
    const int j = static_cast<int>(std::clamp(row, 0.0, all.y1 - 2.0));
    const auto along = [&](int line) {
      const Point* pair = &(*table)[all.index(i, line)];
      return pair[0] + (column - i) * (pair[1] - pair[0]);
    };
    return along(j) + (row - j) * (along(j + 1) - along(j));
  };
}

}  // namespace

Point ModelFrame::position_of(SkyPoint at) const {
  return projection ? projection->position_of(at) : placement(image.position_of(at));
}

SkyPoint ModelFrame::sky_of(Point at) const {
  return projection ? projection->sky_of(at) : image.sky_of(placement.inverse()(at));
}

Linear ModelFrame::axes_at(SkyPoint at) const {
  // Lenstool's axes run along the parallels and meridians everywhere.
  if (projection && projection->kind == SkyProjection::Kind::lenstool) {
    return {};
  }
  const Linear local =
      fit_affine([&](Point offset) { return position_of(SkyProjection{at}.sky_of(offset)); },
                 {{1, 1}, 1, {}})
          .map.linear;
  const double parity = local.determinant() < 0 ? -1 : 1;
  const double turn = std::atan2(local.yx - parity * local.xy, local.xx + parity * local.yy);
  return {std::cos(turn), -parity * std::sin(turn), std::sin(turn), parity * std::cos(turn)};
}

Header ModelFrame::header_for(const Grid& grid, const std::string& unit) const {
  if (!projection || projection->kind != SkyProjection::Kind::tangent) {
    return image.header_for(grid, unit);
  }
  Header header = ImageFrame::on_tangent_plane(grid, projection->centre).header_for(grid, unit);
  header.set("XCENTRE", grid.centre.x, "[arcsec] in the frame of the model");
  header.set("YCENTRE", grid.centre.y, "[arcsec] in the frame of the model");
  return header;
}

AffineFit fit_affine(const std::function<Point(Point)>& map, const Grid& area) {
  constexpr int reach = 3;
  const Point step{area.size.nx * area.pixel_scale / (2 * reach),
                   area.size.ny * area.pixel_scale / (2 * reach)};
  // On a symmetric lattice the least-squares equations are diagonal.
  std::vector<std::pair<Point, Point>> samples;
  Point mean;
  Linear moments{0, 0, 0, 0};
  double squares = 0;
  const Rect lattice = Rect{0, 0, 1, 1}.grown(reach, reach);
  const auto count = static_cast<double>(lattice.count());
  for_each_pixel(lattice, [&](int i, int j) {
    const Point from{area.centre.x + i * step.x, area.centre.y + j * step.y};
    const Point to = map(from);
    samples.emplace_back(from, to);
    mean = {mean.x + to.x / count, mean.y + to.y / count};
    moments = {moments.xx + i * to.x, moments.xy + j * to.x, moments.yx + i * to.y,
               moments.yy + j * to.y};
    squares += i * i;
  });
  const Linear linear = moments * Linear{1 / (squares * step.x), 0, 0, 1 / (squares * step.y)};
  const Point centre = linear(area.centre);
  AffineFit fit{{linear, {mean.x - centre.x, mean.y - centre.y}}, 0};
  for (const auto& [from, to] : samples) {
    const Point fitted = fit.map(from);
    fit.error = std::max(fit.error, std::hypot(fitted.x - to.x, fitted.y - to.y));
  }
  return fit;
}

ImageMap map_onto(const ModelFrame& frame, const ImageFrame& image) {
  const auto exactly = [&](Point at) { return frame.position_of(image.sky_of(at)); };
  ImageMap map{fit_affine(exactly, image.grid)};
  if (map.error > 1e-3 * image.grid.pixel_scale) {
    map.warp = tabulated(exactly, image.grid);
  }
  return map;
}

}  // namespace lenstile
