#include "analysis/subhalo_mass.hpp"

namespace lenstile {

double mass_of(const Subhalo& subhalo, const Universe& universe, double lens, double source) {
  // c²/4πG, in solar masses a kiloparsec.
  constexpr double critical = 1.66291e15;
  return std::numbers::pi * subhalo.b * subhalo.cut * critical * universe.kpc_per_arcsecond(lens) *
         radians(1.0 / 3600) / universe.distance_ratio(lens, source);
}

}  // namespace lenstile
