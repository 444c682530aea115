#include "likelihood/galaxy/foreground.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "likelihood/scene_light.hpp"
#include "source/profile_columns.hpp"

namespace lenstile {
namespace {

/// A profile is drawn where the rays start, whatever the pixels' shape.
void append_blurred(Matrix& columns, const Cutout& cutout, const std::string& model,
                    const Arguments& arguments, const Crew& crew) {
  const Columns sharp =
      columns_at(model, arguments, cutout.rays().x, cutout.rays().y, cutout.fine_grid().pixel_scale)
          .value_or(Columns());
  append_columns(columns, crew.columns(sharp.count, cutout.count(), [&](std::size_t k) {
    return cutout.blur().apply(sharp.column(k));
  }));
}

void append_gridded(Matrix& columns, const Cutout& cutout, const LightComponent& light,
                    ConstValues point) {
  const Matrix sharp = light.model.render(light_on_grid(cutout.scene(), light, point),
                                          cutout.fine_grid(), cutout.blur().fine_box());
  for (std::size_t k = 0; k < sharp.columns; ++k) {
    columns.append_column(cutout.blur().apply(sharp.column(k)));
  }
}

/// A polynomial. Beside a galaxy it also takes up the halos of others that lie beyond the mask.
Matrix sky_columns(const Cutout& cutout, int degree) {
  const Point centre = cutout.scene().observation.grid.centre;
  Matrix columns;
  Vector column(cutout.count());
  for (int across = 0; across <= degree; ++across) {
    for (int up = 0; across + up <= degree; ++up) {
      for (std::size_t i = 0; i < column.size(); ++i) {
        const Point at = (1 / cutout.radius()) * (cutout.place_of(i) - centre);
        column[i] = std::pow(at.x, across) * std::pow(at.y, up);
      }
      columns.append_column(column);
    }
  }
  return columns;
}

std::vector<std::size_t> implicit_axes(const Scene& scene, const LightComponent& light) {
  std::vector<std::size_t> axes;
  for (const Parameters::Entry& entry : scene.parameters.sections().at(light.section)) {
    if (entry.axis >= 0 && scene.parameters.free()[entry.axis].implicit) {
      axes.push_back(entry.axis);
    }
  }
  return axes;
}

/// The profile's change along each axis that is left to us, so that the lens's errors allow for it.
void append_shape_changes(Matrix& columns, const Cutout& cutout, const LightComponent& light,
                          ConstValues point) {
  const std::size_t profile = columns.columns - 1;
  for (const std::size_t axis : implicit_axes(cutout.scene(), light)) {
    Vector moved(point.begin(), point.end());
    moved[axis] += moved[axis] < 0.5 ? 1e-4 : -1e-4;
    append_blurred(columns, cutout, light.model.name,
                   cutout.scene().parameters.of(light.section, moved), Crew());
    add_scaled(columns.column(columns.columns - 1), -1, columns.column(profile));
  }
}

Matrix weighted(Matrix columns, ConstValues weights) {
  for (std::size_t k = 0; k < columns.columns; ++k) {
    std::ranges::transform(columns.column(k), weights, columns.column(k).begin(),
                           std::multiplies());
  }
  return columns;
}

/// What turns the columns into an orthonormal basis, less the directions that rounding has lost.
Matrix orthonormaliser(const Matrix& columns, const Crew& crew) {
  constexpr double least_eigenvalue = 1e-11;
  Matrix products = crew.gram(columns);
  Vector scales(products.rows);
  for (std::size_t k = 0; k < scales.size(); ++k) {
    scales[k] = products(k, k) > 1e-200 ? 1 / std::sqrt(products(k, k)) : 0;
  }
  for (std::size_t j = 0; j < scales.size(); ++j) {
    for (std::size_t i = 0; i < scales.size(); ++i) {
      products(i, j) *= scales[i] * scales[j];
    }
  }
  Eigensystem modes = symmetric_eigensystem(std::move(products));
  Matrix mixture(scales.size(), 0);
  for (std::size_t k = 0; k < scales.size(); ++k) {
    if (modes.values[k] > least_eigenvalue * modes.values.back()) {
      const Values mode = modes.vectors.column(k);
      std::ranges::transform(mode, scales, mode.begin(), std::multiplies());
      scale(mode, 1 / std::sqrt(modes.values[k]));
      mixture.append_column(mode);
    }
  }
  return crew.from_root(std::move(mixture));
}

}  // namespace

bool has_rigid_light(const Scene& scene) {
  return std::ranges::any_of(scene.lights, [&](const LightComponent& light) {
    return light.model.name == "sersic" && !implicit_axes(scene, light).empty();
  });
}

Matrix light_columns(const Cutout& cutout, ConstValues point, const LightTerms& terms,
                     const Crew& crew) {
  const Scene& scene = cutout.scene();
  Matrix columns = sky_columns(cutout, scene.lights.empty() ? 0 : 2);
  for (const LightComponent& light : scene.lights) {
    if (light.model.local) {
      append_gridded(columns, cutout, light, point);
      continue;
    }
    Arguments arguments = scene.parameters.of(light.section, point);
    const bool is_replaced = light.model.name == "sersic" && terms.gaussians_only;
    if (is_replaced) {
      arguments.insert({{"gaussians", 14},
                        {"sigma_min", 0.4 * scene.observation.grid.pixel_scale},
                        {"sigma_max", cutout.radius()},
                        {"dipoles", 1},
                        {"quadrupoles", 1}});
    }
    if (terms.gaussians_only && arguments.contains("sigma_min")) {
      arguments["sigma_min"] =
          std::max(arguments["sigma_min"], 0.7 * cutout.fine_grid().pixel_scale);
    }
    if (terms.plain) {
      arguments["dipoles"] = arguments["quadrupoles"] = 0;
    }
    append_blurred(columns, cutout, is_replaced ? "mge" : light.model.name, arguments, crew);
    if (light.model.name == "sersic" && !is_replaced && !terms.plain) {
      append_shape_changes(columns, cutout, light, point);
    }
  }
  for (const Neighbour& neighbour : terms.neighbours) {
    append_neighbour(columns, cutout, neighbour);
  }
  return columns;
}

/// They are fitted as they are seen, and so need no blur.
void append_neighbour(Matrix& columns, const Cutout& cutout, const Neighbour& neighbour) {
  Vector column(cutout.count());
  for (const double factor : {1.0, 2.0}) {
    const auto add = [&](auto shape) {
      for (std::size_t i = 0; i < column.size(); ++i) {
        const Point d = (1 / (factor * neighbour.radius)) * (cutout.place_of(i) - neighbour.centre);
        column[i] = square(d) < 60 ? std::exp(-square(d) / 2) * shape(d) : 0;
      }
      columns.append_column(column);
    };
    add([](Point) { return 1.0; });
    if (factor == 1) {
      add([](Point d) { return d.x; });
      add([](Point d) { return d.y; });
      add([](Point d) { return d.x * d.x - d.y * d.y; });
      add([](Point d) { return d.x * d.y; });
    }
  }
}

Foreground::Foreground(const Cutout& cutout, const Matrix& columns, Matrix ripples, Vector weights,
                       const Crew& crew)
    : weights_(std::move(weights)),
      basis_(weighted(columns, weights_)),
      ripples_(std::move(ripples)) {
  mixture_ = orthonormaliser(basis_, crew);
  basis_ = crew.product(basis_, mixture_);
  // The Gram matrix squares the condition number, and a second pass mends what that cost.
  const Matrix correction = orthonormaliser(basis_, crew);
  basis_ = crew.product(basis_, correction);
  mixture_ = product(mixture_, correction);
  losses_.assign(basis_.columns, 1);
  if (ripples_.columns > 0) {
    add_ripples(crew);
  }
  data_ = seen(cutout.data());
}

/// A mode of the ripples whose (S/N)² is d takes up d / (1 + d) of its part of χ².
void Foreground::add_ripples(const Crew& crew) {
  constexpr double least_signal = 0.02;
  Matrix white = weighted(ripples_, weights_);
  add_scaled(white.values, -1, crew.product(basis_, cross_product(basis_, white)).values);
  Eigensystem modes = symmetric_eigensystem(crew.gram(white));
  crew.comm().broadcast(modes.values);
  crew.comm().broadcast(modes.vectors.values);
  ripple_mixture_ = Matrix(white.columns, 0);
  settled_.resize(white.columns);
  for (std::size_t k = 0; k < white.columns; ++k) {
    if (const double signal = modes.values[k]; signal > least_signal) {
      const Values mode = modes.vectors.column(k);
      scale(mode, 1 / std::sqrt(1 + signal));
      ripple_mixture_.append_column(mode);
      losses_.push_back((1 + signal - std::sqrt(1 + signal)) / signal);
      for (std::size_t i = 0; i < mode.size(); ++i) {
        settled_[i] += signal * mode[i] * mode[i];
      }
    }
  }
  append_columns(basis_, crew.product(white, ripple_mixture_));
}

Vector Foreground::whitened(Vector pixels) const {
  std::ranges::transform(pixels, weights_, pixels.begin(), std::multiplies());
  return pixels;
}

Vector Foreground::without_light(Vector white) const {
  Vector parts(basis_.columns);
  transposed_product(basis_, white, parts);
  std::ranges::transform(parts, losses_, parts.begin(), std::multiplies());
  add_product(white, -1, basis_, parts);
  return white;
}

Matrix Foreground::without_light(Matrix white) const {
  // A product of matrices first copies the basis, which one column does not repay.
  if (white.columns == 1) {
    white.values = without_light(std::move(white.values));
    return white;
  }
  add_scaled(white.values, -1,
             product(basis_, weighted(cross_product(basis_, white), losses_)).values);
  return white;
}

Matrix Foreground::seen(Matrix pixels) const {
  return without_light(weighted(std::move(pixels), weights_));
}

Foreground::Light Foreground::light_of(Vector pixels) const {
  Light light{{}, Vector(ripples_.columns), Vector(pixels.size())};
  Vector parts(basis_.columns);
  if (ripple_mixture_.columns > 0) {
    transposed_product(basis_, whitened(pixels), parts);
    light.ripple_amplitudes =
        combination(ripple_mixture_, ConstValues(parts).subspan(mixture_.columns));
    light.ripples = combination(ripples_, light.ripple_amplitudes);
    add_scaled(pixels, -1, light.ripples);
  }
  transposed_product(basis_, whitened(std::move(pixels)), parts);
  light.amplitudes = combination(mixture_, ConstValues(parts).first(mixture_.columns));
  return light;
}

Vector combination(const Matrix& columns, ConstValues amplitudes) {
  Vector sum(columns.rows);
  add_product(sum, 1, columns, amplitudes);
  return sum;
}

}  // namespace lenstile
