#pragma once

#include "fit/imaging/scan.hpp"
#include "lens/universe.hpp"

namespace lenstile {

/// In solar masses, for a subhalo at the first redshift and a source at the second.
double mass_of(const Subhalo& subhalo, const Universe& universe, double lens, double source);

}  // namespace lenstile
