#include "formats/psf/resample.hpp"

#include <map>
#include <tuple>

#include "core/dense_blocks.hpp"
#include "core/interpolation.hpp"
#include "core/points.hpp"
#include "lenstile/core/error.hpp"
#include "lenstile/io/keys.hpp"

namespace lenstile {
namespace {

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
          LanczosTaps(centre + pixel / step + spacing * (k - (points - 1) / 2.0));
      for (int i = std::max(first, 0); i < std::min(first + 6, samples); ++i) {
        weights(pixel + half, i) += taps[i - first];
      }
    }
  }
  return weights;
}

/// Every tile of a field asks for the same few.
Matrix known_weights(int samples, double centre, double step, bool integrate) {
  constexpr std::size_t most_known = 32;
  thread_local std::map<std::tuple<int, double, double, bool>, Matrix> known;
  const std::tuple key{samples, centre, step, integrate};
  if (const auto found = known.find(key); found != known.end()) {
    return found->second;
  }
  if (known.size() == most_known) {
    known.clear();
  }
  return known.emplace(key, std::apply(axis_weights, key)).first->second;
}

}  // namespace

Image to_image_pixels(const Image& samples, Point centre, double step, bool integrate) {
  Matrix values(samples.size.nx, samples.size.ny);
  values.values = samples.values;
  Matrix pixels =
      product(product(known_weights(samples.size.nx, centre.x, step, integrate), values),
              transposed(known_weights(samples.size.ny, centre.y, step, integrate)));
  Image psf;
  psf.size = {static_cast<int>(pixels.rows), static_cast<int>(pixels.columns)};
  psf.values = std::move(pixels.values);
  return psf;
}

Image smeared(const Image& samples, double width) {
  constexpr int points = 8;
  const auto weights = [&](int count) {
    Matrix mean(count, count);
    for (int at = 0; at < count * points; ++at) {
      const std::div_t place = std::div(at, points);
      const auto [first, taps] =
          LanczosTaps(place.quot + width * ((place.rem + 0.5) / points - 0.5));
      for (int i = std::max(first, 0); i < std::min(first + 6, count); ++i) {
        mean(place.quot, i) += taps[i - first] / points;
      }
    }
    return mean;
  };
  Matrix values(samples.size.nx, samples.size.ny);
  values.values = samples.values;
  Image result(samples.size);
  result.values =
      product(product(weights(samples.size.nx), values), transposed(weights(samples.size.ny)))
          .values;
  return result;
}

Image turned_about(const Image& samples, Point centre, const Linear& source) {
  Image turned(samples.size);
  for_each_pixel(Rect::of(samples.size), [&](int x, int y) {
    const Point from = centre + source(Point{1.0 * x, 1.0 * y} - centre);
    const LanczosTaps across(from.x);
    const LanczosTaps up(from.y);
    for_each_pixel({0, 0, 6, 6}, [&](int i, int j) {
      turned(x, y) +=
          across.weights[i] * up.weights[j] * samples.value_or_zero(across.first + i, up.first + j);
    });
  });
  return turned;
}

}  // namespace lenstile
