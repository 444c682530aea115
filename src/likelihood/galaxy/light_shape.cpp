#include "likelihood/galaxy/light_shape.hpp"

#include "core/tuning.hpp"
#include "likelihood/galaxy/peaks.hpp"
#include "likelihood/scene_light.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

Point galaxy_centre(const Scene& scene, ConstValues point) {
  for (const LightComponent& light : scene.lights) {
    if (const Arguments arguments = light_on_grid(scene, light, point); arguments.contains("x")) {
      return {arguments.at("x"), arguments.at("y")};
    }
  }
  const auto& [grid, read, active, used] = scene.observation;
  return {grid.x_of((active.x0 + active.x1 - 1) / 2.0),
          grid.y_of((active.y0 + active.y1 - 1) / 2.0)};
}

Vector light_on_peak(const Cutout& cutout) {
  const Scene& scene = cutout.scene();
  const std::vector<FreeParameter>& free = scene.parameters.free();
  Vector point = scene.parameters.domain().centre();
  const std::vector<Peak> peaks = find_peaks(cutout, cutout.data(), 0);
  for (const LightComponent& light : scene.lights) {
    const auto x = std::ranges::find(free, light.section + ".x", &FreeParameter::name);
    const auto y = std::ranges::find(free, light.section + ".y", &FreeParameter::name);
    if (x == free.end() || y == free.end() || !x->implicit || !y->implicit) {
      continue;
    }
    for (const Peak& peak : peaks) {
      const Point at = scene.placement(peak.place);
      if (at.x > x->low && at.x < x->high && at.y > y->low && at.y < y->high) {
        point[x - free.begin()] = x->unit(at.x);
        point[y - free.begin()] = y->unit(at.y);
        break;
      }
    }
  }
  return point;
}

Vector fit_shape(const Cutout& cutout, LightTerms terms, Vector weights, ConstValues arcs,
                 Vector point, const std::vector<bool>& free) {
  const Domain domain = cutout.scene().parameters.domain().only(free, point);
  const std::vector<std::size_t> axes = domain.free_axes();
  if (axes.empty()) {
    return point;
  }
  terms.plain = true;
  Vector target = cutout.data();
  add_scaled(target, -1, arcs);
  const auto residual = [&](ConstValues at) {
    return Foreground(cutout, light_columns(cutout, at, terms), {}, weights).seen(target);
  };
  const auto value = [&](ConstValues at) {
    const Vector left = residual(at);
    return dot(left, left);
  };
  const auto linearise = [&](TaskPool&, const Domain&, ConstValues at) {
    const Vector left = residual(at);
    Matrix changes;
    for (const std::size_t axis : axes) {
      const double step = at[axis] < 0.5 ? 1e-4 : -1e-4;
      Vector moved(at.begin(), at.end());
      moved[axis] += step;
      Vector change = residual(moved);
      add_scaled(change, -1, left);
      scale(change, 1 / step);
      changes.append_column(change);
    }
    return least_squares_model(left, changes);
  };
  TaskPool alone(Communicator::self(), 1);
  Evaluator evaluator(alone);
  const Vector given = weights;
  for (int pass = 0; pass < 2; ++pass) {
    weights = given;
    const Vector left = residual(point);
    const double limit = 3 * robust_scatter(left);
    for (std::size_t i = 0; i < left.size(); ++i) {
      weights[i] /= std::pow(1 + std::pow(left[i] / limit, 2), left[i] > 0 ? 1 : 0.25);
    }
    point = polish(evaluator, domain, {value, linearise}, std::move(point),
                   static_cast<int>(tuning.search.light_steps), 1)
                .point;
  }
  return point;
}

}  // namespace lenstile
