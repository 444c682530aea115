#pragma once

#include "light/photometry.hpp"
#include "likelihood/imaging/lit_rays.hpp"

namespace lenstile {

/// A source as it was last fitted, in its own frame. Beyond its splines it is its smooth part.
Brightness known_brightness(const Cutout& cutout, const AdaptedSource& source);

/// Gives a source at most so many new nodes for its lens: fine where it is known to be bright and
/// magnified, coarse where it is faint, and none where the data could not show it. If it had logs,
/// they become those of `known`. Collective on the pixels' ranks.
void refine_nodes(BandPixels& pixels, ConstValues point, const AllRays& all,
                  const Brightness& known, double most_nodes, AdaptedSource& source);

/// Gives a galaxy's source the frame of the adaptation's own lens, and returns its brightness
/// there. Its nodes must then be refined. A node lies on its nucleus, and the unit of length is the
/// lens's stretch across the arcs. A sheet of mass or a shallower slope shrinks that with the
/// source, so the lattice has no opinion on either.
Brightness reframe(BandPixels& pixels, Adaptation& adaptation);

}  // namespace lenstile
