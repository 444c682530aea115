#include "lenstile/model/scene.hpp"

namespace lenstile {

std::vector<GridRequest> Scene::grid_requests() const {
  std::vector<GridRequest> requests(sources.size());
  std::ranges::transform(sources, requests.begin(), &SourcePlane::grid);
  return requests;
}

Deflector Scene::deflector(ConstValues point) const {
  std::vector<Deflector> parts;
  parts.reserve(lenses.size());
  for (const LensComponent& lens : lenses) {
    parts.push_back(lens.model.make(parameters.of(lens.section, point), lens.distance_ratio));
  }
  return [parts = std::move(parts)](ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) {
    for (const Deflector& part : parts) {
      part(x, y, alpha_x, alpha_y);
    }
  };
}

double Scene::position_scatter(ConstValues point) const {
  if (image_systems.empty()) {
    return 0;
  }
  const Deflector lens = deflector(point);
  double farthest = 0;
  for (const auto& [images, deflection_scale] : image_systems) {
    std::vector<Point> landings;
    Point mean;
    for (const Point at : images) {
      Point alpha;
      lens({&at.x, 1}, {&at.y, 1}, {&alpha.x, 1}, {&alpha.y, 1});
      landings.push_back({at.x - deflection_scale * alpha.x, at.y - deflection_scale * alpha.y});
      mean.x += landings.back().x / static_cast<double>(images.size());
      mean.y += landings.back().y / static_cast<double>(images.size());
    }
    for (const Point at : landings) {
      farthest = std::max(farthest, std::hypot(at.x - mean.x, at.y - mean.y));
    }
  }
  return farthest;
}

}  // namespace lenstile
