#include "lenstile/lens/cosmology.hpp"

#include <boost/math/quadrature/gauss.hpp>
#include <cmath>

#include "lenstile/core/geometry.hpp"

namespace lenstile {
namespace {

constexpr double speed_of_light = 299792.458;
constexpr double arcsecond = radians(1.0 / 3600);

}  // namespace

double Cosmology::comoving_distance(double redshift) const {
  // In u = (1 + z)^−½ the integrand is smooth at any redshift.
  const auto integrand = [&](double u) {
    return 2 / std::sqrt(omega_m + (1 - omega_m) * (u * u * u) * (u * u * u));
  };
  return speed_of_light / h0 *
         boost::math::quadrature::gauss<double, 30>::integrate(integrand,
                                                               1 / std::sqrt(1 + redshift), 1.0);
}

double Cosmology::distance_ratio(double lens_redshift, double source_redshift) const {
  return 1 - comoving_distance(lens_redshift) / comoving_distance(source_redshift);
}

double Cosmology::kpc_per_arcsecond(double redshift) const {
  return 1000 * arcsecond * comoving_distance(redshift) / (1 + redshift);
}

double isothermal_deflection(double velocity_dispersion) {
  return 4 * std::numbers::pi * std::pow(velocity_dispersion / speed_of_light, 2) / arcsecond;
}

}  // namespace lenstile
