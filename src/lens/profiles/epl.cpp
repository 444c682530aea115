#include "lens/differentiate.hpp"

#include "core/vectorised.hpp"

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

LENSTILE_KERNEL void deflect(Batch& rays, const PowerLaw& law) {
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
  return in_frame(Frame::of(arguments),
                  [=](Batch& rays) { vectorised([&] { deflect(rays, law); }); });
}

}  // namespace

MassModel epl() {
  MassModel model{"epl",
                  {parameter::length("theta_e"),
                   {"slope", "", 2, 1, 3},
                   parameter::q(),
                   parameter::angle(),
                   parameter::x(),
                   parameter::y()},
                  make_epl};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Slopes& slopes) {
    const auto formula = [](const auto& u, const auto& v, const auto& shape) {
      const auto& [slope, q] = shape;
      const auto t = slope - 1.0;
      const auto qu = q * u;
      const auto square = qu * qu + v * v + softening;
      const std::array turn{(qu * qu - v * v) / square, 2.0 * qu * v / square};
      std::array term{qu, v};
      std::array sum = term;
      const double flattening = (1 - value_of(q)) / (1 + value_of(q));
      // One term beyond the value's last, since its derivative by q is not small.
      for (int n = 1; std::pow(flattening, n - 1) > 1e-12; ++n) {
        const auto ratio = (q - 1.0) / (q + 1.0) * (t + (2.0 * n - 2)) / ((2.0 * n + 2) - t);
        term = {ratio * (term[0] * turn[0] - term[1] * turn[1]),
                ratio * (term[0] * turn[1] + term[1] * turn[0])};
        sum = {sum[0] + term[0], sum[1] + term[1]};
      }
      const auto norm = 2.0 / (q + 1.0) * exp(0.5 * t * log(q / square));
      return std::array{norm * sum[0], norm * sum[1]};
    };
    const double theta_e = std::max(arguments.at("theta_e"), softening);
    const double t = arguments.at("slope") - 1;
    const double strength = std::pow(theta_e, t);
    add_derivatives<2>(
        formula, {Frame::of(arguments), strength, {t + 1, arguments.at("q")}}, x, y, slopes,
        pulls_of<2>(
            slopes, {"slope", "q"},
            {{"theta_e", t * strength / theta_e}, {"slope", strength * std::log(theta_e)}}));
  };
  return with_potential(model,
                        [](const Arguments& arguments, double, double, double, double outward) {
                          return outward / std::max(3 - arguments.at("slope"), 1e-8);
                        });
}

}  // namespace lenstile::profiles
