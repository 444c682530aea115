#pragma once

#include "likelihood/galaxy/adaptation.hpp"

namespace lenstile {

/// Gives an adaptation new nodes for its lens: fine where the source is bright and magnified,
/// coarse where it is faint, and none where the data could not show it. Its logs are carried over.
void refine_nodes(GalaxyPixels& pixels, Adaptation& adaptation);

}  // namespace lenstile
