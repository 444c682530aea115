#include "core/vectorised.hpp"
#include "lens/differentiate.hpp"
#include "lens/universe.hpp"

double lenstile::isothermal_einstein_radius(const Arguments& arguments, double distance_ratio) {
  if (arguments.contains("theta_e")) {
    return arguments.at("theta_e");
  }
  return isothermal_deflection(arguments.at("sigma_v")) * distance_ratio *
         std::sqrt(arguments.contains("q") ? arguments.at("q") : 1);
}

namespace lenstile::profiles {
namespace {

LENSTILE_KERNEL void deflect_isothermal(Batch& rays, double theta_e, double q, double core) {
  // With this floor atan(f t) / f is t to rounding at q = 1, so the sphere needs no branch.
  const double f = std::max(std::sqrt(1 - q * q), 1e-9);
  for (std::size_t i = 0; i < rays.count; ++i) {
    const double u = rays.u[i];
    const double v = rays.v[i];
    const double psi = std::sqrt(q * q * (core * core + u * u) + v * v + softening);
    rays.alpha_u[i] = f * u / (psi + core);
    rays.alpha_v[i] = 2 * f * v / (psi + q * q * core - f * v);  // atanh t = ½ log1p(2t / (1 − t))
  }
  vector_math::atan(rays.used(rays.alpha_u));
  vector_math::log1p(rays.used(rays.alpha_v));
  const double norm = theta_e * std::sqrt(q) / f;
  for (std::size_t i = 0; i < rays.count; ++i) {
    rays.alpha_u[i] *= norm;
    rays.alpha_v[i] *= norm / 2;
  }
}

void differentiate_isothermal(const Arguments& arguments, double distance_ratio, ConstValues x,
                              ConstValues y, const Derivatives& derivatives) {
  const auto formula = [](const auto& u, const auto& v, const auto& shape) {
    const auto& [q, core] = shape;
    const auto f = sqrt(1.0 - q * q);
    const auto psi = sqrt(q * q * (core * core + u * u) + v * v + softening);
    const auto norm = sqrt(q) / f;
    return std::array{norm * atan(f * u / (psi + core)),
                      0.5 * norm * log1p(2.0 * f * v / (psi + q * q * core - f * v))};
  };
  // Nearer to a sphere than this, rounding swamps the derivative by q.
  const double q = std::min(arguments.contains("q") ? arguments.at("q") : 1, 1 - 1e-9);
  const double theta_e = isothermal_einstein_radius(arguments, distance_ratio);
  Arguments strength_derivatives{{"theta_e", 1}};
  if (arguments.contains("sigma_v")) {
    strength_derivatives = {{"sigma_v", 2 * theta_e / std::max(arguments.at("sigma_v"), softening)},
                            {"q", theta_e / (2 * q)}};
  }
  add_derivatives<2>(
      formula,
      {Frame::of(arguments), theta_e, {q, arguments.contains("core") ? arguments.at("core") : 0}},
      x, y, derivatives, pulls_of<2>(derivatives, {"q", "core"}, strength_derivatives));
}

double isothermal_potential(const Arguments& arguments, double distance_ratio, double u, double v,
                            double outward) {
  if (!arguments.contains("core") || arguments.at("core") < 1e-12) {
    return outward;
  }
  const double q = arguments.at("q");
  const double core = arguments.at("core");
  return outward - isothermal_einstein_radius(arguments, distance_ratio) * std::sqrt(q) * core / 2 *
                       std::log1p(rise_over_core(q, core, u, v));
}

}  // namespace

Deflector isothermal(const Arguments& arguments, double distance_ratio) {
  const double q = arguments.contains("q") ? arguments.at("q") : 1;
  const double core = arguments.contains("core") ? arguments.at("core") : 0;
  const double theta_e = isothermal_einstein_radius(arguments, distance_ratio);
  return in_frame(Frame::of(arguments), [=](Batch& rays) {
    vectorised([&] { deflect_isothermal(rays, theta_e, q, core); });
  });
}

MassModel sis() {
  return with_potential({.name = "sis",
                         .parameters = {parameter::length("theta_e", ParameterSpec::absent),
                                        {"sigma_v", "km/s", ParameterSpec::absent, 0},
                                        parameter::x(),
                                        parameter::y()},
                         .make = isothermal,
                         .one_of = {"theta_e", "sigma_v"},
                         .physical = "sigma_v",
                         .differentiate = differentiate_isothermal},
                        isothermal_potential);
}

MassModel sie() {
  MassModel model = sis();
  model.name = "sie";
  model.parameters.insert(model.parameters.begin() + 2,
                          {parameter::q(), parameter::angle(), parameter::length("core", 0)});
  return model;
}

}  // namespace lenstile::profiles
