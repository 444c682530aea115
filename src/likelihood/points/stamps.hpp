#pragma once

#include "likelihood/points/point_sources.hpp"

/// Points as an exposure shows them. Places are in the arcseconds of its grid.
namespace lenstile {

/// A point of unit flux, under the PSF of its own place.
Patch stamp_at(const Exposure& exposure, Interpolation interpolation, Point place);
/// Its derivatives by the place's x and y.
std::array<Patch, 2> stamp_derivatives(const Exposure& exposure, Interpolation interpolation,
                                       Point place);
/// Adds it where the two overlap.
void add_stamp(Patch& image, double flux, const Patch& stamp);

/// σ in pixels of the Gaussian that has the central PSF's noise-equivalent area.
double psf_width(const PsfField& field);

/// How high the central PSF is at each distance from a point, in pixels. Past its edge it falls as
/// wings and spikes do.
class PsfLevels {
 public:
  /// A PSF's errors differ from its core to its wings, and are sized in so many rings.
  static constexpr std::size_t zones = 5;

  explicit PsfLevels(const PsfField& field);

  /// As `psf_width`, but at least one.
  double width() const { return width_; }
  /// The first ends at two widths, and each further one at twice the last.
  std::size_t zone(double radius) const;
  /// The rms round the ring, and the most at that distance or beyond.
  double typical(double radius) const { return level(typical_, radius, 3); }
  double highest(double radius) const { return level(highest_, radius, 2); }

 private:
  static double level(const Vector& by_radius, double radius, int power);

  double width_;
  Vector typical_;
  Vector highest_;
};

/// The pixel that holds a place.
Rect pixel_at(const Grid& grid, Point place);

}  // namespace lenstile
