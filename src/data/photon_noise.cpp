#include "data/photon_noise.hpp"

#include <array>

#include "core/dense_blocks.hpp"

namespace lenstile {
namespace {

/// What a map may have added to a variance, but for a gain on each: the data's excess over the
/// model above zero and below it, since pipelines differ there, and the model itself.
std::array<double, 3> photon_terms(double datum, double model) {
  return {std::max(datum, 0.0) - std::max(model, 0.0), std::min(datum, 0.0) - std::min(model, 0.0),
          std::max(model, 0.0)};
}

/// By least squares on the steps from each pixel to the next, which the rest of a map hardly has.
/// They are zero unless the noise is clearly in the map.
Vector gains_of(const Cutout& cutout, const Cutout::Part& part, ConstValues model) {
  constexpr double least_sigmas = 5;
  Matrix by_step(3, 0);
  Vector steps;
  for (std::size_t i = part.first_pixel + 1; i < part.first_pixel + part.count(); ++i) {
    const double before = std::pow(cutout.weights()[i - 1], -2);
    const double now = std::pow(cutout.weights()[i], -2);
    std::array terms = photon_terms(cutout.data()[i], model[i]);
    add_scaled(terms, -1, photon_terms(cutout.data()[i - 1], model[i - 1]));
    scale(terms, 1 / (before + now));
    by_step.append_column(terms);
    steps.push_back((now - before) / (before + now));
  }
  Matrix products = gram(transposed(by_step));
  const double ridge = 1e-9 * (products(0, 0) + products(1, 1));
  for (std::size_t k = 0; k < products.rows; ++k) {
    products(k, k) += ridge;
  }
  Vector gains = combination(by_step, steps);
  const Vector pulls = gains;
  const std::optional<Cholesky> factor = Cholesky::of(std::move(products));
  if (!factor) {
    return {0, 0};
  }
  factor->solve(gains);
  const double variance =
      std::max(dot(steps, steps) - dot(gains, pulls), 0.0) / static_cast<double>(steps.size());
  const Vector errors = inverse_diagonal(*factor);
  gains.pop_back();
  for (std::size_t k = 0; k < gains.size(); ++k) {
    gains[k] = std::abs(gains[k]) > least_sigmas * std::sqrt(variance * errors[k]) ? gains[k] : 0;
  }
  return gains[0] > 0 ? gains : Vector(2);
}

}  // namespace

Vector photon_factors(const Cutout& cutout, ConstValues model) {
  // A larger excess is light that the model lacks, and its photons are real.
  constexpr double most_sigmas = 3;
  constexpr double least_share = 0.05;
  Vector factors(cutout.count(), 1);
  for (const Cutout::Part& part : cutout.parts()) {
    const Vector gains = part.count() > 1 ? gains_of(cutout, part, model) : Vector(2);
    for (std::size_t i = part.first_pixel; i < part.first_pixel + part.count(); ++i) {
      const double weight = cutout.weights()[i];
      const double limit = most_sigmas / weight;
      const std::array terms = photon_terms(cutout.data()[i], model[i]);
      const double excess = gains[0] * std::clamp(terms[0], -limit, limit) +
                            gains[1] * std::clamp(terms[1], -limit, limit);
      factors[i] = 1 / std::sqrt(std::max(1 - excess * weight * weight, least_share));
    }
  }
  return std::ranges::count(factors, 1.0) < std::ssize(factors) ? factors : Vector();
}

}  // namespace lenstile
