#include "lens/profile.hpp"

namespace lenstile::profiles {
namespace {

/// Tessore & Metcalf (2015): α = 2b/(1 + q) · (b/R)^(t−1) · e^(iφ) Σ c_n e^(2inφ), where
/// R e^(iφ) = q u + i v, t = slope − 1 and b = theta_e √q.
struct PowerLaw {
  double q;
  double t;
  double norm;
  Vector series;
};

LENSTILE_VECTORISED void deflect(Batch& rays, const PowerLaw& law) {
  const double q = law.q;
  Lanes radial;
  Lanes cos_2phi;
  Lanes sin_2phi;
  Lanes real{};
  Lanes imaginary{};
  for (std::size_t i = 0; i < rays.count; ++i) {
    const double u = q * rays.u[i];
    const double v = rays.v[i];
    radial[i] = u * u + v * v + softening;
    const double inverse = 1 / radial[i];
    cos_2phi[i] = (u * u - v * v) * inverse;
    sin_2phi[i] = 2 * u * v * inverse;
  }
  for (const double coefficient : law.series) {
    for (std::size_t i = 0; i < rays.count; ++i) {
      const double next = real[i] * cos_2phi[i] - imaginary[i] * sin_2phi[i] + coefficient;
      imaginary[i] = real[i] * sin_2phi[i] + imaginary[i] * cos_2phi[i];
      real[i] = next;
    }
  }
  vector_math::pow(rays.used(radial), -law.t / 2);
  const double norm = law.norm;
  for (std::size_t i = 0; i < rays.count; ++i) {
    const double u = q * rays.u[i];
    rays.alpha_u[i] = norm * radial[i] * (u * real[i] - rays.v[i] * imaginary[i]);
    rays.alpha_v[i] = norm * radial[i] * (u * imaginary[i] + rays.v[i] * real[i]);
  }
}

Deflector make_epl(const Arguments& arguments, double /*distance_ratio*/) {
  const double q = arguments.at("q");
  const double t = arguments.at("slope") - 1;
  PowerLaw law{q, t, 2 / (1 + q) * std::pow(arguments.at("theta_e") * std::sqrt(q), t), {1}};
  for (int n = 1; std::abs(law.series.back()) > 1e-14; ++n) {
    law.series.push_back(-law.series.back() * (1 - q) / (1 + q) * (2 * n - 2 + t) /
                         (2 * n + 2 - t));
  }
  std::ranges::reverse(law.series);  // for Horner's rule
  return in_frame(Frame::of(arguments), [=](Batch& rays) { deflect(rays, law); });
}

}  // namespace

MassModel epl() {
  return {"epl",
          {parameter::length("theta_e"),
           {"slope", "", 2, 1, 3},
           parameter::q(),
           parameter::angle(),
           parameter::x(),
           parameter::y()},
          make_epl};
}

}  // namespace lenstile::profiles
