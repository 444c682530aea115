#pragma once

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

/// What a core takes from the potential of an isothermal ellipsoid whose Einstein radius is one
/// (Keeton 2001). It is zero at the centre.
double potential_of_core(double q, double core, double u, double v);
/// The same for a dPIE of strength b, less that of its cut.
double potential_of_radii(double b, double ellipticity, double core, double cut, double u,
                          double v);

}  // namespace lenstile
