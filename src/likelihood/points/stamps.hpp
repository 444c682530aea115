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

/// Fits a point near each place, on a smooth background of its own. The pixels that it takes suit a
/// PSF of `width`, or else the exposure's.
std::vector<Sighting> measure_points(const Exposure& exposure, Interpolation interpolation,
                                     const std::vector<Point>& places, double width = 0);
/// The peaks that are as sharp as the PSF, brightest first.
std::vector<Sighting> find_points(const Exposure& exposure, Interpolation interpolation);

}  // namespace lenstile
