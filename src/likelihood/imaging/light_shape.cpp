#include "likelihood/imaging/light_shape.hpp"

#include "core/tuning.hpp"
#include "data/steering.hpp"
#include "light/scene_light.hpp"
#include "likelihood/imaging/peaks.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

Point galaxy_centre(const Scene& scene, ConstValues point) {
  for (const LightComponent& light : scene.first().lights) {
    if (const Arguments arguments = light_on_grid(scene, light, point); arguments.contains("x")) {
      return {arguments.at("x"), arguments.at("y")};
    }
  }
  const auto& [grid, read, active, used] = scene.first().observation;
  return {grid.x_of((active.x0 + active.x1 - 1) / 2.0),
          grid.y_of((active.y0 + active.y1 - 1) / 2.0)};
}

Vector light_on_peak(const Cutout& cutout) {
  const Scene& scene = cutout.scene();
  const std::vector<FreeParameter>& free = scene.parameters.free();
  Vector point = scene.parameters.domain().centre();
  const std::vector<Peak> peaks = find_peaks(cutout, cutout.data(), 0);
  for (const LightComponent& light : scene.first().lights) {
    const auto x = std::ranges::find(free, light.section + ".x", &FreeParameter::name);
    const auto y = std::ranges::find(free, light.section + ".y", &FreeParameter::name);
    if (x == free.end() || y == free.end() || !x->implicit || !y->implicit) {
      continue;
    }
    for (const Peak& peak : peaks) {
      const Point at = scene.first().placement(peak.place);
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
                 Vector point, const std::vector<bool>& free, const Communicator& comm) {
  const Domain domain = cutout.scene().parameters.domain().only(free, point);
  const std::vector<std::size_t> axes = domain.free_axes();
  if (axes.empty()) {
    return point;
  }
  terms.plain = true;
  Vector target = cutout.data();
  add_scaled(target, -1, arcs);
  // Each further image's sky level is taken out by itself, since a column for each would make the
  // cost go as the cube of their number.
  const auto level = [&](Values pixels) {
    for (const Cutout::Part& part : std::span(cutout.parts()).subspan(1)) {
      double sum = 0;
      double total = 1e-300;
      for (std::size_t i = part.first_pixel; i < part.first_pixel + part.count(); ++i) {
        sum += weights[i] * weights[i] * pixels[i];
        total += weights[i] * weights[i];
      }
      for (double& value : pixels.subspan(part.first_pixel, part.count())) {
        value -= sum / total;
      }
    }
  };
  const auto levelled = [&](Matrix columns) {
    for (std::size_t k = 0; k < columns.columns; ++k) {
      level(columns.column(k));
    }
    return columns;
  };
  const auto foreground_at = [&](ConstValues at) {
    return Foreground(cutout, levelled(light_columns(cutout, at, terms)), {}, {cutout, weights});
  };
  const auto residual = [&](ConstValues at) { return foreground_at(at).seen(target); };
  const auto value = [&](ConstValues at) {
    const Vector left = residual(at);
    return dot(left, left);
  };
  const auto linearise = [&](TaskPool& pool, const Domain&, ConstValues at) {
    const Foreground foreground = foreground_at(at);
    const Vector left = foreground.seen(target);
    const auto by_shape = [&](const std::vector<std::size_t>& own) {
      return pool.map(own.size(), cutout.count(), [&](std::size_t k, Values column) {
        const double step = at[own[k]] < 0.5 ? 1e-4 : -1e-4;
        Vector moved(at.begin(), at.end());
        moved[own[k]] += step;
        std::ranges::copy(residual(moved), column.begin());
        add_scaled(column, -1, left);
        scale(column, 1 / step);
      });
    };
    // One image of several hardly changes the amplitudes, so they are held.
    const auto by_pointing = [&](ConstValues moved) {
      Vector change = target;
      add_product(change, -1, levelled(light_columns(cutout, moved, terms)),
                  foreground.light_of(target).amplitudes);
      change = foreground.whitened(std::move(change));
      add_scaled(change, -1, left);
      return change;
    };
    return least_squares_model(left,
                               changes_with_steering(cutout, at, axes, by_shape, by_pointing));
  };
  TaskPool pool(comm, 1);
  Evaluator evaluator(pool);
  const Vector given = weights;
  const Vector unlevelled = target;
  for (int pass = 0; pass < 2; ++pass) {
    weights = given;
    target = unlevelled;
    level(target);
    const Vector left = residual(point);
    const double limit = 3 * robust_scatter(left);
    for (std::size_t i = 0; i < left.size(); ++i) {
      weights[i] /= std::pow(1 + std::pow(left[i] / limit, 2), left[i] > 0 ? 1 : 0.25);
    }
    target = unlevelled;
    level(target);
    point = polish(evaluator, domain, {value, linearise}, std::move(point),
                   static_cast<int>(tuning.search.light_steps), 1)
                .point;
  }
  return point;
}

}  // namespace lenstile
