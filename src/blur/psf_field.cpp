#include "lenstile/blur/psf_field.hpp"

#include <cmath>

#include "lenstile/core/dense.hpp"

namespace lenstile {

Image normalised(Image psf) {
  scale(psf.values, 1 / psf.sum());
  return psf;
}

PsfField gaussian_field(Size kernel, Size tiles, double fwhm_low, double fwhm_high) {
  return {kernel, tiles, [=](int column, int row) {
            const double along = ((column + 0.5) / tiles.nx + (row + 0.5) / tiles.ny) / 2;
            const double fwhm = std::max(std::lerp(fwhm_low, fwhm_high, along), 1e-6);
            const auto profile = [&](int length) {
              Vector values;
              for (int offset = -(length / 2); offset < length - length / 2; ++offset) {
                values.push_back(std::exp2(-4 * offset * offset / (fwhm * fwhm)));
              }
              return values;
            };
            const Vector across = profile(kernel.nx);
            const Vector up = profile(kernel.ny);
            Image psf(kernel);
            for_each_pixel(Rect::of(kernel), [&](int x, int y) { psf(x, y) = across[x] * up[y]; });
            return normalised(std::move(psf));
          }};
}

Bracket bracket(double position, int count) {
  position = std::clamp(position, 0.0, count - 1.0);
  const int low = static_cast<int>(position);
  return {low, position - low};
}

Image blend(const std::function<Image(int, int)>& node, Bracket x, Bracket y) {
  Image sum;
  for_each_pixel({0, 0, 2, 2}, [&](int i, int j) {
    const double weight =
        (i == 0 ? 1 - x.fraction : x.fraction) * (j == 0 ? 1 - y.fraction : y.fraction);
    if (weight > 0) {
      const Image image = node(x.low + i, y.low + j);
      if (sum.values.empty()) {
        sum = Image(image.size);
      }
      add_scaled(sum.values, weight, image.values);
    }
  });
  return sum;
}

PsfField resampled(const PsfField& field, Size tiles) {
  if (tiles == field.tiles) {
    return field;
  }
  return {field.kernel, tiles, [=](int column, int row) {
            return blend(field.at,
                         bracket((column + 0.5) * field.tiles.nx / tiles.nx - 0.5, field.tiles.nx),
                         bracket((row + 0.5) * field.tiles.ny / tiles.ny - 0.5, field.tiles.ny));
          }};
}

PsfField binned(const PsfField& field, int factor, int radius) {
  const auto side = [&](int length) {
    return 2 * std::min(radius, (length / 2 + factor / 2) / factor) + 1;
  };
  const Size kernel{side(field.kernel.nx), side(field.kernel.ny)};
  // Half-pixels, because with an even factor a bin's edge runs through a pixel's centre.
  const auto bins = [&](int fine_length, int length) {
    const int centre = fine_length / 2;
    std::vector<int> of_half(2 * static_cast<std::size_t>(fine_length));
    for (int half = 0; half < 2 * fine_length; ++half) {
      of_half[half] =
          static_cast<int>(std::lround((half / 2.0 - 0.25 - centre) / factor)) + length / 2;
    }
    return of_half;
  };
  const auto at = [=, xs = bins(field.kernel.nx, kernel.nx), ys = bins(field.kernel.ny, kernel.ny)](
                      int column, int row) {
    const Image fine = field.at(column, row);
    Image coarse(kernel);
    for_each_pixel(Rect::of(field.kernel).scaled(2), [&](int i, int j) {
      if (Rect::of(kernel).contains(xs[i], ys[j])) {
        coarse(xs[i], ys[j]) += fine(i / 2, j / 2) / 4;
      }
    });
    return coarse;
  };
  return {kernel, field.tiles, at};
}

}  // namespace lenstile
