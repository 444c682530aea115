#pragma once

#include "likelihood/galaxy/lit_rays.hpp"

namespace lenstile {

/// Gives an adaptation new nodes for its lens: fine where the source is bright and magnified,
/// coarse where it is faint, and none where the data could not show it. Its logs are carried over.
void refine_nodes(GalaxyPixels& pixels, const AllRays& all, Adaptation& adaptation);

}  // namespace lenstile
