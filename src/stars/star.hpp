#pragma once

#include "lenstile/core/dense.hpp"

namespace lenstile {

/// Its order is that of `stars/fate` in result.h5.
enum class Fate { used, extended, sharp, saturated, misfit };

/// An object that may be a star. Places are in pixels, counted from zero.
struct Star {
  Point place;
  double flux = 0;
  double signal_to_noise = 0;
  /// σ of the Gaussian that matches it, and 1 − b/a.
  double width = 0;
  double flattening = 0;
  Fate fate = Fate::used;
  /// Its rms departure from the PSF of the other stars, beyond the noise, as a share of the PSF's.
  double misfit = 0;

  /// The pixels round it. The weight is 1/σ, and `trust` is that with its neighbours left out.
  Rect stamp = {};
  Vector data = {};
  Vector weight = {};
  Vector trust = {};
  /// In units of σ.
  Vector residual = {};
};

}  // namespace lenstile
