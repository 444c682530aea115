#pragma once

#include <optional>

#include "lens/tracer.hpp"

/// From a source to its images.
namespace lenstile {

struct LensedImage {
  Point position;
  /// Negative for an image of odd parity.
  double magnification = 0;
};

/// For each ray, the image of its source that Newton's method reaches in steps of at most `stride`.
std::vector<std::optional<LensedImage>> images_near(const Tracer& tracer, Bundle starts,
                                                    std::span<const Point> sources, double stride);

/// Every image of a source, brightest first. The search covers a square of `half_width` round the
/// source, and a larger one if the lens bends the rays on its edge by as much.
std::vector<LensedImage> all_images(const Tracer& tracer, Point source, Depth depth,
                                    double half_width);

}  // namespace lenstile
