#pragma once

#include <optional>

#include "core/tuning.hpp"
#include "lens/tracer.hpp"

/// From a source to its images.
namespace lenstile {

struct LensedImage {
  Point position;
  /// Negative for an image of odd parity.
  double magnification = 0;
};

struct NewtonLimits {
  double tolerance = tuning.lens_equation.tolerance;
  double most_steps = tuning.lens_equation.most_steps;
};

/// For each ray, the image of its source that Newton's method reaches in steps of at most `stride`.
std::vector<std::optional<LensedImage>> images_near(const Tracer& tracer, Bundle starts,
                                                    std::span<const Point> sources, double stride,
                                                    NewtonLimits limits = {});

/// Finds the images of sources near one place, from a lattice of rays that is traced once.
class ImageFinder {
 public:
  /// The lattice has an even number of `cells` a side. It covers a square of `half_width` round the
  /// centre, and a larger one if the lens bends the rays on its edge by as much. The tracer must
  /// outlive it.
  ImageFinder(const Tracer& tracer, Point centre, Depth depth, double half_width,
              double cells = tuning.lens_equation.cells);

  /// Brightest first.
  std::vector<LensedImage> images_of(Point source) const { return images_of(source, depth_); }
  /// For a source at another depth. The lattice's deflections are only scaled, which through
  /// several planes still tells where to look.
  std::vector<LensedImage> images_of(Point source, Depth depth) const;
  /// For each of some sources, which are given as a bundle's starts. It is far quicker than one by
  /// one.
  std::vector<std::vector<LensedImage>> images_of(const Bundle& sources) const;

 private:
  const Tracer& tracer_;
  Depth depth_;
  Grid nodes_;
  std::vector<Point> bends_;
  /// For each square of 2×2 cells: the deflection at its centre, and how far the others differ.
  std::vector<std::pair<Point, double>> squares_;
};

inline std::vector<LensedImage> all_images(const Tracer& tracer, Point source, Depth depth,
                                           double half_width) {
  return ImageFinder(tracer, source, depth, half_width).images_of(source);
}

}  // namespace lenstile
