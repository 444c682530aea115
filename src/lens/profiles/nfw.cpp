#include "lens/profile.hpp"

namespace lenstile::profiles {
namespace {

/// The projected mass within x scale radii, over x².
double mean_density(double x) {
  if (x < 1e-4) {
    return (std::log(2 / x) - 0.5) / 2;
  }
  if (x >= 1) {
    const double root = std::max(std::sqrt(x * x - 1), 1e-9);
    return (std::log(x / 2) + std::atan(root) / root) / (x * x);
  }
  const double root = std::sqrt(1 - x * x);
  return (std::log(x / 2) + std::log1p((1 - x + root) / x) / root) / (x * x);
}

/// The ellipticity is in the potential (Golse & Kneib 2002), whose axis ratio is q.
void deflect_nfw(Batch& rays, double kappa_s, double r_s, double q) {
  const double e = (1 - q * q) / (1 + q * q);
  for (std::size_t i = 0; i < rays.count; ++i) {
    const double radius =
        std::sqrt((1 - e) * rays.u[i] * rays.u[i] + (1 + e) * rays.v[i] * rays.v[i] + softening);
    const double factor = 4 * kappa_s * mean_density(radius / r_s);
    rays.alpha_u[i] = factor * (1 - e) * rays.u[i];
    rays.alpha_v[i] = factor * (1 + e) * rays.v[i];
  }
}

}  // namespace

MassModel nfw() {
  const auto make = [](const Arguments& arguments, double /*distance_ratio*/) {
    return in_frame(Frame::of(arguments),
                    [kappa_s = arguments.at("kappa_s"), r_s = arguments.at("r_s"),
                     q = arguments.at("q")](Batch& rays) { deflect_nfw(rays, kappa_s, r_s, q); });
  };
  return {"nfw",
          {{"kappa_s", "", ParameterSpec::required, 0},
           parameter::length("r_s", ParameterSpec::required, 1e-6),
           parameter::q(),
           parameter::angle(),
           parameter::x(),
           parameter::y()},
          make};
}

}  // namespace lenstile::profiles
