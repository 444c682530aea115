#pragma once

#include "likelihood/imaging/spline_rays.hpp"

/// Which pixels of a cutout's boxes a spline source is drawn on. Collective on the pixels' ranks.
namespace lenstile {

/// Those of every pixel that a source might light, under an adaptation's lens. They do not depend
/// on its nodes or its logs.
struct AllRays {
  AllRays(BandPixels& pixels, const Adaptation& adaptation, std::size_t source);

  SplineRays rays;
  SplineRays::Landed landed;
  std::vector<Point> places;
};

/// Those that the tree reaches, with a margin for it to move into. Beyond the weighted pixels it
/// leaves out those whose light hardly gets to them, which under a wide PSF are most of a box.
/// Rays that would land too far apart are split, and are traced where interpolation would miss.
SplineRays lit_rays(BandPixels& pixels, const Adaptation& adaptation, std::size_t source,
                    const SplineTree& tree, const AllRays& all);

}  // namespace lenstile
