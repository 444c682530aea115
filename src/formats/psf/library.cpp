#include "formats/psf/library.hpp"

#include <cmath>

#include "core/whole.hpp"
#include "lenstile/blur/psf_field.hpp"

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
  const Rect covers = planes.size() > 1
                          ? Rect{whole_pixels(x.front()), whole_pixels(y.front()),
                                 whole_pixels(x.back()) + 1, whole_pixels(y.back()) + 1}
                          : Rect{};
  const auto at = [file, x = std::move(x), y = std::move(y),
                   planes = std::move(planes)](Point position) {
    return blend([&](int i, int j) { return read_psf_plane(file, planes[j * x.size() + i]); },
                 bracket_among(x, position.x), bracket_among(y, position.y));
  };
  return {oversample, at, covers};
}

}  // namespace lenstile
