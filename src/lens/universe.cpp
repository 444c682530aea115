#include "lens/universe.hpp"

#include <boost/math/quadrature/gauss.hpp>
#include <cmath>

#include "lenstile/core/geometry.hpp"

namespace lenstile {
namespace {

constexpr double speed_of_light = 299792.458;
constexpr double arcsecond = radians(1.0 / 3600);

/// The transverse comoving distance between two redshifts, in units of c / H₀.
double transverse_distance(const Universe& universe, double near, double far) {
  // In u = (1 + z)^−½ the integrand is smooth at any redshift.
  const auto integrand = [&](double u) {
    return 2 * universe.h0 / (u * u * u * universe.hubble(1 / (u * u) - 1));
  };
  const double radial = boost::math::quadrature::gauss<double, 30>::integrate(
      integrand, 1 / std::sqrt(1 + far), 1 / std::sqrt(1 + near));
  const double root = std::sqrt(std::abs(universe.omega_k));
  if (root == 0) {
    return radial;
  }
  return (universe.omega_k > 0 ? std::sinh(root * radial) : std::sin(root * radial)) / root;
}

}  // namespace

double Universe::hubble(double redshift) const {
  const double stretch = 1 + redshift;
  const double dark_energy = w0 == -1 && wa == 0 ? 1
                                                 : std::pow(stretch, 3 * (1 + w0 + wa)) *
                                                       std::exp(-3 * wa * redshift / stretch);
  return h0 *
         std::sqrt((omega_m * stretch + omega_k) * stretch * stretch + omega_x() * dark_energy);
}

double Universe::distance_ratio(double lens_redshift, double source_redshift) const {
  if (std::isinf(source_redshift)) {
    return 1;
  }
  return transverse_distance(*this, lens_redshift, source_redshift) /
         transverse_distance(*this, 0, source_redshift);
}

double Universe::time_delay_distance(double lens_redshift, double source_redshift) const {
  return (1 + lens_redshift) * kpc_per_arcsecond(lens_redshift) / (1000 * arcsecond) /
         distance_ratio(lens_redshift, source_redshift);
}

double Universe::kpc_per_arcsecond(double redshift) const {
  return 1000 * arcsecond * speed_of_light / h0 * transverse_distance(*this, 0, redshift) /
         (1 + redshift);
}

double isothermal_deflection(double velocity_dispersion) {
  return 4 * std::numbers::pi * std::pow(velocity_dispersion / speed_of_light, 2) / arcsecond;
}

}  // namespace lenstile
