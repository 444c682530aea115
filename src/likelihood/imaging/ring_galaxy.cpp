#include "likelihood/imaging/ring_galaxy.hpp"

#include <complex>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "likelihood/imaging/light_shape.hpp"

namespace lenstile {
namespace {

/// Its radius has harmonics up to the second.
constexpr std::size_t oval_terms = 5;
/// The profiles across the ring. Each of the first three also varies along it.
constexpr std::size_t ring_profiles = 5;
constexpr std::size_t varying_profiles = 3;

/// Where each pixel lies against the oval that runs along the arcs.
struct Oval {
  std::vector<std::complex<double>> directions;
  /// In units of the ring's width.
  Vector offsets;
  /// The waves round it that are no shorter than the ring is wide.
  std::size_t waves;

  Oval(const Cutout& cutout, Point centre, ConstValues powers) {
    Matrix terms(cutout.count(), oval_terms);
    for (std::size_t i = 0; i < terms.rows; ++i) {
      const Point at = cutout.place_of(i) - centre;
      offsets.push_back(length(at));
      const auto w = directions.emplace_back(std::polar(1.0, std::atan2(at.y, at.x)));
      for (std::size_t k = 0;
           const double term : {1.0, w.real(), w.imag(), (w * w).real(), (w * w).imag()}) {
        terms(i, k++) = term;
      }
    }
    Matrix weighted = terms;
    for (std::size_t k = 0; k < oval_terms; ++k) {
      multiply_each(weighted.column(k), powers, weighted.column(k));
    }
    Matrix products = cross_product(weighted, terms);
    const double total = products(0, 0) + 1e-100;
    for (std::size_t k = 0; k < oval_terms; ++k) {
      products(k, k) += k == 0 ? 1e-100 : 1e-3 * total;
    }
    Vector shape(oval_terms);
    transposed_product(weighted, offsets, shape);
    if (const std::optional<Cholesky> factor = Cholesky::of(products)) {
      factor->solve(shape);
    }
    add_product(offsets, -1, terms, shape);
    Vector moments(offsets.size());
    multiply_each(offsets, powers, moments);
    // The square of a Gaussian has half its variance.
    const double width =
        std::max(std::sqrt(2 * dot(moments, offsets) / total), cutout.pixel_scale() / 2);
    scale(offsets, 1 / width);
    waves = static_cast<std::size_t>(std::clamp(2.5 * shape[0] / width, 4.0, 50.0));
  }

  /// The even ring's profiles, and then the cosine and sine of each wave on each varying one.
  Matrix columns() const {
    Matrix all(offsets.size(), ring_profiles + 2 * varying_profiles * waves);
    for (std::size_t i = 0; i < all.rows; ++i) {
      const double t = offsets[i];
      const double core = std::exp(-std::min(t * t / 2, 50.0));
      const double wing = std::exp(-std::min(t * t / 8, 50.0));
      const std::array<double, ring_profiles> profiles{core, t * core / 2, (t * t - 1) * core / 3,
                                                       wing, t * wing};
      std::size_t k = 0;
      for (const double profile : profiles) {
        all(i, k++) = profile;
      }
      for (std::complex<double> wave = directions[i]; k < all.columns; wave *= directions[i]) {
        for (const double profile : std::span(profiles).first(varying_profiles)) {
          all(i, k++) = profile * wave.real();
          all(i, k++) = profile * wave.imag();
        }
      }
    }
    return all;
  }
};

}  // namespace

double ring_cost(SourceTerm& term, ConstValues point) {
  BandPixels& pixels = term.pixels();
  const Vector arcs = term.source_at(point).arcs;
  const Foreground& foreground = pixels.at(point);
  Vector powers(arcs.size());
  multiply_each(arcs, foreground.weights(), powers);
  const double power = dot(powers, powers);
  multiply_each(powers, powers, powers);
  const Oval oval(pixels.cutout(), galaxy_centre(pixels.scene(), point), powers);
  const Matrix seen = foreground.seen(oval.columns());
  const Matrix products = gram(seen);
  Vector pulls(seen.columns);
  transposed_product(seen, foreground.data(), pulls);

  const double brightness = std::ranges::max(arcs);
  // The logs of the prior's widths on each varying profile, of its cut-off, and of that on the even
  // ring.
  using Sizes = std::array<double, varying_profiles + 2>;
  const auto cost_of = [&](const Sizes& logs) {
    Vector widths(ring_profiles, brightness * std::exp(logs.back()));
    widths.front() = brightness;
    for (std::size_t wave = 1; wave <= oval.waves; ++wave) {
      const double frequency = static_cast<double>(wave) / static_cast<double>(oval.waves) /
                               std::exp(logs[varying_profiles]);
      for (const double share : std::span(logs).first(varying_profiles)) {
        widths.insert(widths.end(), 2, std::exp(share) * brightness / (1 + frequency * frequency));
      }
    }
    Matrix posterior = products;
    for (std::size_t k = 0; k < widths.size(); ++k) {
      multiply_each(posterior.column(k), widths, posterior.column(k));
      scale(posterior.column(k), widths[k]);
      posterior(k, k) += 1;
    }
    multiply_each(widths, pulls, widths);
    const std::optional<Cholesky> factor = Cholesky::of(std::move(posterior));
    if (!factor) {
      return HUGE_VAL;
    }
    Vector amplitudes = widths;
    factor->solve(amplitudes);
    return factor->log_determinant() - dot(amplitudes, widths);
  };
  Sizes best{-3.5, -4.5, -4.5, -1, -1};
  double least = cost_of(best);
  for (const double step : {1.0, 1.0, 1.0, 0.5, 0.5}) {
    for (std::size_t k = 0; k < 2 * best.size(); ++k) {
      Sizes trial = best;
      trial[k / 2] += k % 2 == 0 ? step : -step;
      if (const double cost = cost_of(trial); cost < least) {
        least = cost;
        best = trial;
      }
    }
  }
  // The oval's shape and width are each known to about one part in the arcs' S/N.
  const double cost =
      least + dot(foreground.data(), foreground.data()) + (oval_terms + 1) * std::log1p(power);
  return cost + pixels.normalisation(point, arcs, 0);
}

}  // namespace lenstile
