#pragma once

#include "lenstile/core/affine.hpp"
#include "lenstile/core/image.hpp"

namespace lenstile {

/// Brings samples `step` image pixels apart, centred on the index `centre`, to image pixels.
/// With `integrate` each pixel sums the samples that it covers; without, it takes their value at
/// its centre. The result is centred on index ⌊size/2⌋, and not normalised.
Image to_image_pixels(const Image& samples, Point centre, double step, bool integrate);

/// Each sample takes the mean over a square this many samples wide.
Image smeared(const Image& samples, double width);

/// The sample at an offset d from `centre` takes the value that lay at `source`(d).
Image turned_about(const Image& samples, Point centre, const Linear& source);

}  // namespace lenstile
