#pragma once

#include "data/cutout.hpp"

namespace lenstile {

/// Most noise maps take each pixel's photon noise from its own value. One that is high by chance
/// then counts for less, and a fit comes out too faint. This measures how each image's variance
/// follows its noise, and returns the factors on the weights that make it follow a model instead.
/// It is empty if no map needs that.
Vector photon_factors(const Cutout& cutout, ConstValues model);

}  // namespace lenstile
