#include "formats/psf/resample.hpp"

#include <array>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "lenstile/core/error.hpp"
#include "lenstile/io/keys.hpp"

namespace lenstile {
namespace {

double lanczos3(double x) {
  if (std::abs(x - std::round(x)) < 1e-9) {
    return std::abs(x) < 0.5 ? 1 : 0;
  }
  const double angle = std::numbers::pi * x;
  return std::abs(x) < 3 ? 3 * std::sin(angle) * std::sin(angle / 3) / (angle * angle) : 0;
}

/// The first of the six samples that interpolate to a place, and their weights.
std::pair<int, std::array<double, 6>> taps_at(double place) {
  const int first = static_cast<int>(std::floor(std::clamp(place, -1e8, 1e8))) - 2;
  std::array<double, 6> taps{};
  double sum = 1e-300;
  for (int k = 0; k < 6; ++k) {
    sum += taps[k] = lanczos3(place - first - k);
  }
  scale(taps, 1 / sum);
  return {first, taps};
}

/// weights(pixel, sample) along one axis.
Matrix axis_weights(int samples, double centre, double step, bool integrate) {
  const double reach =
      std::max(centre, samples - 1 - centre) * step + (integrate ? step / 2 + 0.5 - 1e-9 : 1e-9);
  if (!(reach < limits::psf_side / 2.0)) {
    refuse("psf.file: in the image's pixels the PSF is past the limit of ", limits::psf_side,
           " a side; check psf.oversample and psf.centre");
  }
  const int half = static_cast<int>(reach);
  Matrix weights(2 * half + 1, samples);
  // A sample already spans its own width. These points add the rest of a pixel's, to second order,
  // and are the samples themselves where a whole number of those fill the pixel.
  const int points = integrate ? static_cast<int>(std::ceil(1 / step - 1e-9)) : 1;
  const double spacing =
      points > 1 ? std::sqrt((1 / (step * step) - 1) / (points * points - 1)) : 0;
  for (int pixel = -half; pixel <= half; ++pixel) {
    for (int k = 0; k < points; ++k) {
      const auto [first, taps] =
          taps_at(centre + pixel / step + spacing * (k - (points - 1) / 2.0));
      for (int i = std::max(first, 0); i < std::min(first + 6, samples); ++i) {
        weights(pixel + half, i) += taps[i - first];
      }
    }
  }
  return weights;
}

}  // namespace

Image to_image_pixels(const Image& samples, Point centre, double step, bool integrate) {
  Matrix values(samples.size.nx, samples.size.ny);
  values.values = samples.values;
  Matrix pixels = product(product(axis_weights(samples.size.nx, centre.x, step, integrate), values),
                          transposed(axis_weights(samples.size.ny, centre.y, step, integrate)));
  Image psf;
  psf.size = {static_cast<int>(pixels.rows), static_cast<int>(pixels.columns)};
  psf.values = std::move(pixels.values);
  return psf;
}

Image turned_about(const Image& samples, Point centre, const Linear& source) {
  Image turned(samples.size);
  for_each_pixel(Rect::of(samples.size), [&](int x, int y) {
    const Point from = centre + source(Point{1.0 * x, 1.0 * y} - centre);
    const auto across = taps_at(from.x);
    const auto up = taps_at(from.y);
    for_each_pixel({0, 0, 6, 6}, [&](int i, int j) {
      turned(x, y) +=
          across.second[i] * up.second[j] * samples.value_or_zero(across.first + i, up.first + j);
    });
  });
  return turned;
}

}  // namespace lenstile
