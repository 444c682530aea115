#pragma once

#include <array>

#include "lens/potential.hpp"
#include "lenstile/core/simd.hpp"
#include "lenstile/core/vector_math.hpp"
#include "lenstile/lens/mass_model.hpp"

/// What a mass profile is written with, and the profiles.
namespace lenstile::profiles {

inline constexpr std::size_t batch_size = 256;
using Lanes = std::array<double, batch_size>;

/// Added to a squared radius, so that a ray through a singular centre stays finite.
inline constexpr double softening = 1e-60;

/// Rays in a profile's frame, few enough to stay in the cache.
struct Batch {
  std::size_t count;
  Lanes u;
  Lanes v;
  Lanes alpha_u;
  Lanes alpha_v;

  Values used(Lanes& lanes) const { return {lanes.data(), count}; }
};

/// The deflector of a profile that sets the deflections of a batch from its positions.
Deflector in_frame(const Frame& frame, std::function<void(Batch&)> deflect);

Deflector isothermal(const Arguments& arguments, double distance_ratio);
Deflector dual_isothermal(const Frame& frame, double b, double ellipticity, double core,
                          double cut);

MassModel sis();
MassModel sie();
MassModel elliptical_potential();
MassModel epl();
MassModel shear();
MassModel nfw();
MassModel tnfw();
MassModel dpie();
MassModel point_mass();
MassModel convergence();
MassModel multipole();

}  // namespace lenstile::profiles
