#pragma once

#include "stars/star_field.hpp"

namespace lenstile {

struct StarOptions {
  /// Zero: from the stars' width.
  int side = 0;
  int oversample = 0;
  /// Empty: the one that best predicts stars that are left out. It is lowered if they are few.
  std::optional<int> order = {};
  double saturation = HUGE_VAL;
  /// Rough places, if the stars are not to be found.
  std::optional<std::vector<Point>> listed = {};
};

struct StarReport {
  StarField field;
  /// Every object that was looked at. Only those near the stars' width have a stamp.
  std::vector<Star> stars;
  /// The rms of the used stars' misfits, in which the brighter count for more.
  double left_out_error = 0;
};

/// Refuses an image with too few stars. The weight is 1/σ, and both images are zero on bad pixels.
StarReport learn_psf(const Image& data, const Image& weight, const StarOptions& options);

}  // namespace lenstile
