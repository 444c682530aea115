#pragma once

#include "likelihood/points/stamps.hpp"

/// What point images add to a PSF. It is a smooth function of the offset from the point, and so is
/// finer than the pixels. Lengths are in pixels.
namespace lenstile {

struct Bump {
  Point node;
  double width;
  double height;

  double at(Point offset) const;
  double flux() const { return 2 * std::numbers::pi * width * width * height; }
};

/// At most about so many, of unit height, on rings that are further apart the further out they lie.
std::vector<Bump> bumps_within(double reach, double finest, double most);

/// The PSF keeps its flux and its centre, so the rest of it gives up what the bumps would change.
struct PsfCorrection {
  double lost_flux = 0;
  Point shift = {};
  std::vector<Bump> bumps = {};

  Vector numbers() const;
  static PsfCorrection of(Vector numbers);
};

Exposure with_corrected_psf(Exposure exposure, const PsfCorrection& correction);

}  // namespace lenstile
