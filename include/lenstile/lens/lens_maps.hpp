#pragma once

#include "lenstile/core/affine.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// A lens in another frame. `to_frame` may shift, turn and mirror it.
Deflector placed(Deflector lens, const Affine& to_frame);

/// Both functions evaluate the lens at the centres of the pixels `rect` of `grid`.
struct Deflections {
  Patch x;
  Patch y;
};
Deflections map_deflections(const Deflector& lens, const Grid& grid, Rect rect);

struct Distortions {
  Patch kappa;
  /// Signed: negative for images of odd parity.
  Patch magnification;
};
Distortions map_distortions(const Deflector& lens, const Grid& grid, Rect rect);

}  // namespace lenstile
