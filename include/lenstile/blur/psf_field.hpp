#pragma once

#include "lenstile/core/image.hpp"

namespace lenstile {

/// One PSF for each tile of an image, of unit sum and centred on index ⌊size/2⌋. They are made or
/// read when asked for, so a rank holds only those of its own tiles.
struct PsfField {
  Size kernel;
  Size tiles;
  std::function<Image(int column, int row)> at;
};

Image normalised(Image psf);

/// Gaussians whose FWHM runs linearly from the image's lower left corner to its upper right.
PsfField gaussian_field(Size kernel, Size tiles, double fwhm_low, double fwhm_high);

/// The field at other tiles' centres: bilinear between its own, and constant beyond the outermost.
PsfField resampled(const PsfField& field, Size tiles);

/// The field for an image binned by `factor`, with wings cut beyond `radius` binned pixels.
PsfField binned(const PsfField& field, int factor, int radius);

/// A place between nodes `low` and `low + 1`.
struct Bracket {
  int low = 0;
  double fraction = 0;
};
/// Clamped to the nodes 0 … count − 1; the fraction is zero on a node.
Bracket bracket(double position, int count);
/// Interpolates between the images at up to four nodes of a lattice.
Image blend(const std::function<Image(int, int)>& node, Bracket x, Bracket y);

}  // namespace lenstile
