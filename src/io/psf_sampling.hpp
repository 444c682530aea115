#pragma once

#include "formats/psf/library.hpp"
#include "formats/remarks.hpp"
#include "io/config_values.hpp"

namespace lenstile {

/// How a PSF file's samples lie on the image.
struct PsfSampling {
  /// Image pixels to a sample.
  double step = 1;
  /// Detector pixels to an image pixel.
  double detector_pixels = 1;
  /// From offsets along the image's axes to those along the file's.
  std::optional<Linear> turn = {};
};

/// From the config, or else the header, or else as if they were the image's pixels.
PsfSampling psf_sampling(const Config& config, const Cube& file,
                         const std::optional<PsfLibrary>& library, const ImageFrame& frame,
                         Remarks& remarks);

}  // namespace lenstile
