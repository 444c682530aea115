#include "likelihood/imaging/foreground.hpp"

#include "core/dense_blocks.hpp"

namespace lenstile {
namespace {

Matrix weighted(Matrix columns, ConstValues weights) {
  for (std::size_t k = 0; k < columns.columns; ++k) {
    multiply_each(columns.column(k), weights, columns.column(k));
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
      multiply_each(mode, scales, mode);
      scale(mode, 1 / std::sqrt(modes.values[k]));
      mixture.append_column(mode);
    }
  }
  return crew.from_root(std::move(mixture));
}

}  // namespace

Foreground::Foreground(const Cutout& cutout, const Matrix& columns, Matrix harmonics,
                       Whitener noise, const Crew& crew)
    : noise_(std::make_shared<Whitener>(std::move(noise))),
      basis_(noise_->applied(columns)),
      harmonics_(std::move(harmonics)),
      occam_(static_cast<double>(columns.columns) * std::log(columns.rows)) {
  mixture_ = orthonormaliser(basis_, crew);
  basis_ = crew.product(basis_, mixture_);
  // The Gram matrix squares the condition number, and a second pass mends what that cost.
  const Matrix correction = orthonormaliser(basis_, crew);
  basis_ = crew.product(basis_, correction);
  mixture_ = product(mixture_, correction);
  losses_.assign(basis_.columns, 1);
  if (harmonics_.columns > 0) {
    add_harmonics(crew);
  }
  data_ = seen(cutout.data());
}

Foreground::Foreground(const Cutout& cutout, std::shared_ptr<const LightStamps> stamps,
                       Whitener noise, double smooth_width)
    : noise_(std::make_shared<Whitener>(std::move(noise))),
      local_(std::make_shared<LocalLight>(std::move(stamps), noise_, smooth_width, cutout.comm())),
      data_(seen(cutout.data())),
      occam_(local_->occam()) {}

/// A mode of the harmonics whose (S/N)² is d takes up d / (1 + d) of its part of χ².
void Foreground::add_harmonics(const Crew& crew) {
  constexpr double least_signal = 0.02;
  Matrix white = noise_->applied(harmonics_);
  add_scaled(white.values, -1, crew.product(basis_, cross_product(basis_, white)).values);
  Eigensystem modes = symmetric_eigensystem(crew.gram(white));
  crew.comm().broadcast(modes.values);
  crew.comm().broadcast(modes.vectors.values);
  harmonic_mixture_ = Matrix(white.columns, 0);
  settled_.resize(white.columns);
  for (std::size_t k = 0; k < white.columns; ++k) {
    if (const double signal = modes.values[k]; signal > least_signal) {
      const Values mode = modes.vectors.column(k);
      scale(mode, 1 / std::sqrt(1 + signal));
      harmonic_mixture_.append_column(mode);
      occam_ += std::log1p(signal);
      losses_.push_back((1 + signal - std::sqrt(1 + signal)) / signal);
      for (std::size_t i = 0; i < mode.size(); ++i) {
        settled_[i] += signal * mode[i] * mode[i];
      }
    }
  }
  append_columns(basis_, crew.product(white, harmonic_mixture_));
}

Vector Foreground::whitened(Vector pixels) const {
  noise_->apply(pixels);
  return pixels;
}

Vector Foreground::without_light(Vector white) const {
  Vector parts(basis_.columns);
  transposed_product(basis_, white, parts);
  multiply_each(parts, losses_, parts);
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

Vector Foreground::seen(Vector pixels) const {
  pixels = whitened(std::move(pixels));
  return local_ ? local_->removed(std::move(pixels)) : without_light(std::move(pixels));
}

/// Taking out a field's light is a projection, which need not be made again.
Vector Foreground::pulled(Vector seen) const {
  seen.resize(weights().size());
  seen = local_ ? std::move(seen) : without_light(std::move(seen));
  noise_->apply_adjoint(seen);
  return seen;
}

Matrix Foreground::seen(Matrix pixels) const {
  if (!local_) {
    return without_light(noise_->applied(std::move(pixels)));
  }
  Matrix all;
  for (std::size_t k = 0; k < pixels.columns; ++k) {
    all.append_column(seen(Vector(pixels.column(k).begin(), pixels.column(k).end())));
  }
  return all;
}

Foreground::Light Foreground::light_of(Vector pixels) const {
  if (local_) {
    Vector amplitudes = local_->amplitudes(whitened(std::move(pixels)));
    Vector image = local_->image(amplitudes);
    return {std::move(amplitudes), {}, std::move(image)};
  }
  Light light{{}, Vector(harmonics_.columns), Vector(pixels.size())};
  Vector parts(basis_.columns);
  if (harmonic_mixture_.columns > 0) {
    transposed_product(basis_, whitened(pixels), parts);
    light.harmonic_amplitudes =
        combination(harmonic_mixture_, ConstValues(parts).subspan(mixture_.columns));
    light.harmonics = combination(harmonics_, light.harmonic_amplitudes);
    add_scaled(pixels, -1, light.harmonics);
  }
  transposed_product(basis_, whitened(std::move(pixels)), parts);
  light.amplitudes = combination(mixture_, ConstValues(parts).first(mixture_.columns));
  return light;
}

}  // namespace lenstile
