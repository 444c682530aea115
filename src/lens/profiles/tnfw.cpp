#include "lens/profile.hpp"

namespace lenstile::profiles {
namespace {

/// The projected mass within x scale radii, in units of 4π kappa_s r_s² (Baltz et al. 2009).
double truncated_mass(double x, double tau) {
  const double root = std::max(std::sqrt(std::abs(x * x - 1)), 1e-9);
  const double f = (x < 1 ? std::asinh(root / x) : std::atan(root)) / root;
  const double square = tau * tau;
  const double far = std::hypot(tau, x);
  return square / std::pow(square + 1, 2) *
         ((square - 1 + 2 * x * x) * f + std::numbers::pi * (tau - far) +
          (square - 1) * (std::log(tau) + far / tau * std::log(x / (far + tau))));
}

}  // namespace

MassModel tnfw() {
  const auto make = [](const Arguments& arguments, double /*distance_ratio*/) {
    return in_frame(Frame::of(arguments),
                    [kappa_s = arguments.at("kappa_s"), r_s = arguments.at("r_s"),
                     r_t = arguments.at("r_t")](Batch& rays) {
                      for (std::size_t i = 0; i < rays.count; ++i) {
                        // Nearer the centre, the mass is lost in rounding.
                        const double x = std::max(std::hypot(rays.u[i], rays.v[i]) / r_s, 1e-4);
                        const double factor = 4 * kappa_s * truncated_mass(x, r_t / r_s) / (x * x);
                        rays.alpha_u[i] = factor * rays.u[i];
                        rays.alpha_v[i] = factor * rays.v[i];
                      }
                    });
  };
  return {"tnfw",
          {{"kappa_s", "", ParameterSpec::required, 0},
           parameter::length("r_s", ParameterSpec::required, 1e-6),
           parameter::length("r_t", ParameterSpec::required, 1e-6),
           parameter::x(),
           parameter::y()},
          make};
}

}  // namespace lenstile::profiles
