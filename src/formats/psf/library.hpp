#pragma once

#include "formats/fits.hpp"

namespace lenstile {

/// A PSF as a function of position on a detector, on its format's own samples. All the formats
/// below hold effective PSFs: the pixel is included, so they are sampled and not integrated.
struct PsfLibrary {
  /// Samples to a detector pixel.
  double oversample = 1;
  /// Detector pixels count from one.
  std::function<Image(Point)> at;
  /// Where the library has data; empty if it does not say.
  Rect covers = {};
  /// The detector's pixel in arcseconds, if the file says.
  std::optional<double> detector_scale = {};
  /// Whether an even side is centred on sample ⌊size/2⌋, and not between the middle two.
  bool centred_on_sample = false;
};

/// Each is empty if the file is not of its format.
std::optional<PsfLibrary> read_stdpsf(const Cube& file, std::optional<int> chip,
                                      Warnings& warnings);
std::optional<PsfLibrary> read_stpsf_grid(const Cube& file, Warnings& warnings);
std::optional<PsfLibrary> read_psfex(const Cube& file);

/// One plane, refused by its number if it is not finite.
Image read_psf_plane(const Cube& file, int plane);

/// Bilinear between PSFs on a lattice with rising, uneven spacing, and constant beyond it.
/// `planes` lists the lattice's planes with x fastest.
PsfLibrary lattice_library(const Cube& file, Vector x, Vector y, std::vector<int> planes,
                           double oversample);

}  // namespace lenstile
