#include "analysis/critical_curves.hpp"

#include <optional>

namespace lenstile {

/// Marching squares. A cell that the curves cross twice pairs its crossings in their order round
/// it.
std::vector<Segment> critical_curves(const Image& magnification, const Grid& grid) {
  std::vector<Segment> segments;
  for_each_pixel({0, 0, grid.size.nx - 1, grid.size.ny - 1}, [&](int i, int j) {
    const std::array<std::pair<int, int>, 5> round{
        {{i, j}, {i + 1, j}, {i + 1, j + 1}, {i, j + 1}, {i, j}}};
    std::optional<Point> open;
    for (std::size_t side = 0; side + 1 < round.size(); ++side) {
      const auto [x0, y0] = round[side];
      const auto [x1, y1] = round[side + 1];
      const double from = 1 / magnification(x0, y0);
      const double to = 1 / magnification(x1, y1);
      if (const double share = from / (from - to); (from < 0) != (to < 0)) {
        const Point at{grid.x_of(x0 + share * (x1 - x0)), grid.y_of(y0 + share * (y1 - y0))};
        if (open) {
          segments.push_back({*open, at});
        }
        open = open ? std::nullopt : std::optional(at);
      }
    }
  });
  return segments;
}

}  // namespace lenstile
