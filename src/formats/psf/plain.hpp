#pragma once

#include "formats/remarks.hpp"
#include "formats/wcs.hpp"

/// PSFs that are plain images or cubes, and what their headers say of them.
namespace lenstile {

/// Samples to a pixel, from OVERSAMP or its like.
std::optional<double> stated_oversampling(const Cube& file);
/// In arcseconds, from a WCS, PIXSCALE or its like. Refuses a header that says two things.
std::optional<double> stated_spacing(const Cube& file, const ImageFrame& frame);

/// From offsets along the image's axes to those along the PSF's, with unit determinant. Empty
/// unless both have a WCS, and they differ.
std::optional<Linear> stated_turn(const Cube& file, const ImageFrame& frame);

/// Refuses planes that are wavelengths, bands or anything else but places.
void refuse_other_than_tiles(const Cube& file);

/// Of a sheet that has STMPSIZE and a table of its stamps' places, as Euclid's do, the stamp
/// nearest to the image. Refuses such a sheet with no table, and returns any other file as it is.
Cube stamp_for(Cube file, const fs::path& path, const ImageFrame& frame, Remarks& remarks);

Point centroid_of(const Image& psf);
/// The centroid under a window as wide as the peak. Empty unless there is one compact peak.
std::optional<Point> core_of(const Image& psf);

/// How many separate peaks of much the same height it has.
int count_peaks(const Image& psf);

}  // namespace lenstile
