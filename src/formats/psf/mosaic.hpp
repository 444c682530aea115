#pragma once

#include "formats/psf/library.hpp"
#include "formats/wcs.hpp"

/// The PSF of an image that was made from several exposures.
namespace lenstile {

/// One chip of one of them.
struct MosaicInput {
  Wcs wcs;
  Size size;
  /// N of [SCI,N], if its file has several.
  std::optional<int> chip;
  double weight = 1;
};

/// Each line of the list names a FITS file, relative to the list, and may end with a weight; the
/// default is its EXPTIME. Only headers are read.
std::vector<MosaicInput> read_mosaic_inputs(const fs::path& list);

/// Whether a pixel of the mosaic lies on the input.
bool covers(const MosaicInput& input, const Wcs& mosaic, Point pixel);

/// A library whose places are the mosaic's pixels, counted from one, and whose samples lie along
/// the mosaic's axes, `step` of its pixels apart. `libraries` has one for each input, whose samples
/// are centred on `centre`. Each is smeared over a `drop` of detector pixels.
PsfLibrary mosaic_library(std::vector<MosaicInput> inputs, std::vector<PsfLibrary> libraries,
                          const Wcs& mosaic, Point centre, double step, double drop);

}  // namespace lenstile
