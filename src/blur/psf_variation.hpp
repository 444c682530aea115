#pragma once

#include "lenstile/blur/psf_field.hpp"

/// How a PSF changes across an image. Differences are L1 norms between PSFs of unit sum.
namespace lenstile {

/// As many tiles as keep each place within 0.01 of its tile's PSF. `at` takes shares of the image's
/// width and height.
Size tiles_to_follow(const std::function<Image(double across, double up)>& at, Size image);

struct PsfVariation {
  /// Between any two of the places, and between the tile of one and a tile beside that.
  double across = 0;
  double step = 0;
};
/// The places are in pixels.
PsfVariation variation_over(const PsfField& field, Size image, const std::vector<Point>& places);

}  // namespace lenstile
