#pragma once

#include "io/psf_sampling.hpp"
#include "lenstile/blur/psf_field.hpp"

namespace lenstile {

/// A PSF as a function of place on the image, on samples of its own.
struct PlacedLibrary {
  PsfLibrary library;
  Size samples;
  PsfSampling sampling;
  /// From the pixels of image.file, counted from zero, to the library's places.
  Affine to_library = {{}, {1, 1}};
  /// Whether its samples still lack the width of the image's pixel, as after drizzling.
  bool lacks_pixel = false;
};

/// Empty for a plain image or cube of tiles that needs no averaging over exposures.
std::optional<PlacedLibrary> open_library(const Config& config, const Cube& file,
                                          const ImageFrame& frame, Remarks& remarks);

/// The samples at each tile's centre.
PsfField tiles_of(const PlacedLibrary& placed, const Config& config, const ImageFrame& frame);

}  // namespace lenstile
