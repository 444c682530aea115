#include "formats/psf/library.hpp"

#include <cmath>

#include "lenstile/blur/psf_field.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

Bracket bracket_among(const Vector& nodes, double position) {
  const auto above = std::ranges::upper_bound(nodes, position);
  if (above == nodes.begin() || above == nodes.end()) {
    return {above == nodes.begin() ? 0 : static_cast<int>(nodes.size()) - 1, 0};
  }
  return {static_cast<int>(above - nodes.begin()) - 1,
          (position - above[-1]) / (above[0] - above[-1])};
}

double lanczos3(double x) {
  if (std::abs(x - std::round(x)) < 1e-9) {
    return std::abs(x) < 0.5 ? 1 : 0;
  }
  const double angle = std::numbers::pi * x;
  return std::abs(x) < 3 ? 3 * std::sin(angle) * std::sin(angle / 3) / (angle * angle) : 0;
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
  for (int pixel = -half; pixel <= half; ++pixel) {
    const double at = centre + pixel / step;
    double sum = 0;
    for (int k = -3; k <= 3; ++k) {
      sum += lanczos3(at - std::round(at) - k);
    }
    for (int i = 0; i < samples; ++i) {
      const double overlap =
          std::min(at + 0.5 / step, i + 0.5) - std::max(at - 0.5 / step, i - 0.5);
      weights(pixel + half, i) = integrate ? std::max(overlap, 0.0) : lanczos3(at - i) / sum;
    }
  }
  return weights;
}

Matrix transposed(const Matrix& a) {
  Matrix t(a.columns, a.rows);
  for (std::size_t j = 0; j < a.columns; ++j) {
    for (std::size_t i = 0; i < a.rows; ++i) {
      t(j, i) = a(i, j);
    }
  }
  return t;
}

}  // namespace

Image read_psf_plane(const Cube& file, int plane) {
  Image psf = file.read(Rect::of(file.size), plane);
  for_each_pixel(Rect::of(file.size), [&](int x, int y) {
    if (!std::isfinite(psf(x, y))) {
      refuse(file.name, ": PSF ", plane,
             " (counted from 0) holds a NaN or an infinite value, at pixel (", x + 1, ", ", y + 1,
             ")");
    }
  });
  return psf;
}

PsfLibrary lattice_library(const Cube& file, Vector x, Vector y, std::vector<int> planes,
                           double oversample) {
  const auto whole = [](double position) {
    return static_cast<int>(std::clamp(position, -1e8, 1e8));
  };
  const Rect covers = planes.size() > 1 ? Rect{whole(x.front()), whole(y.front()),
                                               whole(x.back()) + 1, whole(y.back()) + 1}
                                        : Rect{};
  const auto at = [file, x = std::move(x), y = std::move(y),
                   planes = std::move(planes)](Point position) {
    return blend([&](int i, int j) { return read_psf_plane(file, planes[j * x.size() + i]); },
                 bracket_among(x, position.x), bracket_among(y, position.y));
  };
  return {oversample, at, covers};
}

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

}  // namespace lenstile
