#include "likelihood/image_systems.hpp"

#include <algorithm>

#include "core/points.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

std::pair<Point, double> constrained_circle(const Scene& scene) {
  if (const Grid& grid = scene.first().observation.grid; !scene.positions) {
    return {scene.first().placement({}),
            grid.pixel_scale * std::max(grid.size.nx, grid.size.ny) / 2};
  }
  const std::vector<Point> places = scene.positions->places();
  Point centre;
  for (const Point at : places) {
    centre = centre + (1 / static_cast<double>(places.size())) * at;
  }
  double reach = 0;
  for (const Point at : places) {
    reach = std::max(reach, length(at - centre));
  }
  return {centre, reach};
}

double median_sigma(std::span<const ListedSystem> systems) {
  Vector sigmas;
  for (const ListedSystem& system : systems) {
    std::ranges::transform(system.images, std::back_inserter(sigmas), &ListedImage::sigma);
  }
  std::ranges::sort(sigmas);
  return sigmas[sigmas.size() / 2];
}

}  // namespace lenstile
