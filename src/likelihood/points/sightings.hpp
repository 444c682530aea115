#pragma once

#include "likelihood/points/point_sources.hpp"

/// Points as they are measured before any lens is known. Places are in the arcseconds of the
/// exposure's grid.
namespace lenstile {

/// Fits a point at the sharpest peak near each place, on a smooth background. Those that overlap
/// are fitted together. The pixels that it takes suit a PSF of `width`, or else the exposure's.
std::vector<Sighting> measure_points(const Exposure& exposure, Interpolation interpolation,
                                     const std::vector<Point>& places, double width = 0);
/// The same from these very places.
std::vector<Sighting> refit_points(const Exposure& exposure, Interpolation interpolation,
                                   const std::vector<Point>& places, double width = 0);
/// The peaks that are as sharp as the PSF, and are not in another's rings or spikes; brightest
/// first.
std::vector<Sighting> find_points(const Exposure& exposure, Interpolation interpolation);

std::vector<Point> places_in(std::span<const Sighting> sightings);

/// Fits a galaxy together with the images round it, and updates those. It leaves them as they are
/// if there is none.
std::optional<GalaxySighting> fit_galaxy_among(const Exposure& exposure,
                                               Interpolation interpolation,
                                               std::vector<Sighting>& images);

}  // namespace lenstile
