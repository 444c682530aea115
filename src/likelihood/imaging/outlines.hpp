#pragma once

#include "light/photometry.hpp"
#include "likelihood/imaging/adaptation.hpp"

/// How far each source of a field extends, and so which pixels are fitted.
namespace lenstile {

/// Where a lens puts the source's listed images. `pixel` is the image's, in arcseconds.
Clump first_outline(const SourceLens& lens, ConstValues point, double pixel);
/// A guess at the source within it, for a noise of `sigma`.
SmoothSource first_smooth_source(const Clump& outline, double sigma);

/// Gives a source the outline and the smooth part that suit the light that was fitted, which lies
/// about `centre`. Returns whether it may well go on beyond its old outline.
bool measure_extent(const Brightness& brightness, Point centre, double pixel, double sigma,
                    AdaptedSource& source);

/// This rank's tiles of the pixels that land in the outlines, and of a margin of sky round those.
/// Refuses a source that has none. Collective.
Cutout outlined_pixels(const Scene& scene, std::size_t band, const Adaptation& adaptation,
                       const Communicator& comm);

/// The same for the pixels near the sources' listed images, which no lens changes.
Cutout pixels_near_images(const Scene& scene, std::size_t band, const Adaptation& adaptation,
                          const Communicator& comm);

}  // namespace lenstile
