#include "likelihood/imaging/light_shape.hpp"

#include "core/tuning.hpp"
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
  const auto residual = [&](ConstValues at) {
    Matrix columns = light_columns(cutout, at, terms);
    for (std::size_t k = 0; k < columns.columns; ++k) {
      level(columns.column(k));
    }
    Vector own = target;
    level(own);
    return Foreground(cutout, columns, {}, {cutout, weights}).seen(std::move(own));
  };
  const auto value = [&](ConstValues at) {
    const Vector left = residual(at);
    return dot(left, left);
  };
  const auto linearise = [&](TaskPool& pool, const Domain&, ConstValues at) {
    const auto step = [&](std::size_t k) { return at[axes[k]] < 0.5 ? 1e-4 : -1e-4; };
    // The last is at the point itself.
    Matrix changes = pool.map(axes.size() + 1, cutout.count(), [&](std::size_t k, Values column) {
      Vector moved(at.begin(), at.end());
      if (k < axes.size()) {
        moved[axes[k]] += step(k);
      }
      std::ranges::copy(residual(moved), column.begin());
    });
    const Vector left(changes.column(axes.size()).begin(), changes.column(axes.size()).end());
    changes.values.resize(--changes.columns * changes.rows);
    for (std::size_t k = 0; k < axes.size(); ++k) {
      add_scaled(changes.column(k), -1, left);
      scale(changes.column(k), 1 / step(k));
    }
    return least_squares_model(left, changes);
  };
  TaskPool pool(comm, 1);
  Evaluator evaluator(pool);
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
