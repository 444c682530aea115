#pragma once

#include <cmath>

#include "lenstile/lens/mass_model.hpp"

/// The potential ψ, whose gradient is the deflection.
namespace lenstile {

/// By the model's formula or, if it has none, along a line from its centre.
void add_potential(const MassModel& model, const Arguments& arguments, double distance_ratio,
                   ConstValues x, ConstValues y, Values potential);

/// Gives ψ from a ray's place (u, v) in the profile's frame, and that place times its deflection.
using PotentialFormula = std::function<double(const Arguments&, double distance_ratio, double u,
                                              double v, double outward)>;
MassModel with_potential(MassModel model, PotentialFormula formula);

/// What a core takes from the potential of an isothermal ellipsoid whose Einstein radius is one is
/// √q core/2 times the log of one plus this (Keeton 2001). It is a rise over the centre's value,
/// which keeps its digits in a very wide core.
inline double rise_over_core(double q, double core, double u, double v) {
  const double radius = q * q * u * u + v * v;
  const double rise = radius / (std::sqrt(q * q * core * core + radius) + q * core);
  const double central = (1 + q) * core;
  return (rise * (rise + 2 * central) + (1 - q * q) * u * u) / (central * central);
}

}  // namespace lenstile
