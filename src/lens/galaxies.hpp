#pragma once

#include "lens/derivatives.hpp"

/// Sums over galaxies whose parameters are settled.
namespace lenstile {

Deflector deflector_of(std::span<const ScaledGalaxy> galaxies);
/// With no derivatives by parameters.
void add_derivatives(std::span<const ScaledGalaxy> galaxies, ConstValues x, ConstValues y,
                     const Derivatives& derivatives);
void add_potential(std::span<const ScaledGalaxy> galaxies, ConstValues x, ConstValues y,
                   Values potential);

}  // namespace lenstile
