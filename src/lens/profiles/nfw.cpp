#include "lens/differentiate.hpp"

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

/// Its derivative, from the convergence, which goes as (1 − F)/(x² − 1).
double mean_density_slope(double x) {
  const double mean = mean_density(x);
  const double f = mean * x * x - std::log(x / 2);
  const double local = std::abs(x - 1) < 1e-4 ? 1.0 / 3 - 0.4 * (x - 1) : (1 - f) / (x * x - 1);
  return x < 1e-4 ? -0.5 / x : (local - 2 * mean) / x;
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
  MassModel model{"nfw",
                  {{"kappa_s", "", ParameterSpec::required, 0},
                   parameter::length("r_s", ParameterSpec::required, 1e-6),
                   parameter::q(),
                   parameter::angle(),
                   parameter::x(),
                   parameter::y()},
                  make};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    const auto formula = [](const auto& u, const auto& v, const auto& shape) {
      const auto& [r_s, q] = shape;
      const auto e = (1.0 - q * q) / (1.0 + q * q);
      const auto radius = sqrt((1.0 - e) * u * u + (1.0 + e) * v * v + softening) / r_s;
      const auto mean = radius.chain(radius.each(mean_density), radius.each(mean_density_slope));
      return std::array{mean * (1.0 - e) * u, mean * (1.0 + e) * v};
    };
    add_derivatives<2>(formula,
                       {Frame::of(arguments),
                        4 * arguments.at("kappa_s"),
                        {arguments.at("r_s"), arguments.at("q")}},
                       x, y, derivatives, pulls_of<2>(derivatives, {"r_s", "q"}, {{"kappa_s", 4}}));
  };
  return with_potential(model, [](const Arguments& arguments, double, double u, double v, double) {
    const double q = arguments.at("q");
    const double e = (1 - q * q) / (1 + q * q);
    const double r_s = arguments.at("r_s");
    const double x = std::sqrt((1 - e) * u * u + (1 + e) * v * v + softening) / r_s;
    const double rest = x < 1 ? -std::pow(std::acosh(1 / x), 2) : std::pow(std::acos(1 / x), 2);
    return 2 * arguments.at("kappa_s") * r_s * r_s * (std::pow(std::log(x / 2), 2) + rest);
  });
}

}  // namespace lenstile::profiles
