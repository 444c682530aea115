#include "lenstile/model/scene.hpp"

#include "core/points.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {

std::vector<GridRequest> Scene::grid_requests() const {
  std::vector<GridRequest> requests(sources.size());
  std::ranges::transform(sources, requests.begin(), &SourcePlane::grid);
  return requests;
}

std::vector<const LensComponent*> Scene::all_mass() const {
  std::vector<const LensComponent*> all(lenses.size());
  std::ranges::transform(lenses, all.begin(), [](const LensComponent& lens) { return &lens; });
  if (missing_mass) {
    all.push_back(&*missing_mass);
  }
  return all;
}

void Scene::set_missing_mass(MassModel model, const std::string& followed) {
  const std::string section = "missing_mass";
  parameters.add_section(section);
  for (const ParameterSpec& amplitude : model.parameters) {
    const bool follows = !followed.empty() && &amplitude == &model.parameters.back();
    parameters.add(section, amplitude,
                   {follows ? Prior::Kind::tied : Prior::Kind::normal, 0, 1, followed});
  }
  if (!followed.empty()) {
    parameters.resolve();
  }
  missing_mass = {section, std::move(model)};
}

Deflector Scene::deflector(ConstValues point) const {
  if (has_several_planes(*this)) {
    const auto kept = std::make_shared<const Scene>(*this);
    return [kept, tracer = tracer_at(*kept, point)](ConstValues x, ConstValues y, Values alpha_x,
                                                    Values alpha_y) {
      Bundle rays;
      for (std::size_t i = 0; i < x.size(); ++i) {
        rays.add({x[i], y[i]}, {});
      }
      const std::vector<Point> landings = tracer.land(rays);
      for (std::size_t i = 0; i < x.size(); ++i) {
        alpha_x[i] += x[i] - landings[i].x;
        alpha_y[i] += y[i] - landings[i].y;
      }
    };
  }
  std::vector<Deflector> parts;
  for (const LensComponent* lens : all_mass()) {
    parts.push_back(lens->model.make(parameters.of(lens->section, point), lens->distance_ratio));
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
  const Tracer tracer = tracer_at(*this, point);
  double farthest = 0;
  for (std::size_t k = 0; k < image_systems.size(); ++k) {
    Bundle rays;
    for (const Point at : image_systems[k].positions) {
      rays.add(at, {.scale = image_systems[k].deflection_scale,
                    .redshift = planes && k < planes->vetoes.size() ? planes->vetoes[k] : 0});
    }
    const std::vector<Point> landings = tracer.land(rays);
    Point mean;
    for (const Point at : landings) {
      mean = mean + (1 / static_cast<double>(landings.size())) * at;
    }
    for (const Point at : landings) {
      farthest = std::max(farthest, length(at - mean));
    }
  }
  return farthest;
}

}  // namespace lenstile
