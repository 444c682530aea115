#pragma once

#include "likelihood/arcs/arc_pixels.hpp"
#include "source/pyramid.hpp"

namespace lenstile {

/// What the pixels say of one source's `nodes` coefficients: its block of the normal matrix, less
/// what the light near it can take up. Only the core of each PSF is used, so it serves to
/// precondition and to weigh the prior, but not to solve.
Matrix normal_block(const ArcPixels& pixels, std::span<const std::uint32_t> lit,
                    const SparseRows& means, std::size_t nodes);

}  // namespace lenstile
