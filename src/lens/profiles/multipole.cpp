#include <complex>

#include "lens/differentiate.hpp"

namespace lenstile::profiles {
namespace {

/// ψ = r a / (1 − m²) · cos mφ, so that κ = a cos mφ / 2r.
void deflect_multipole(Batch& rays, int m, double amplitude) {
  const double norm = amplitude / (1 - m * m);
  for (std::size_t i = 0; i < rays.count; ++i) {
    const std::complex<double> position(rays.u[i], rays.v[i]);
    const std::complex<double> direction = position / std::sqrt(std::norm(position) + softening);
    const std::complex<double> wave = std::pow(direction, m);
    const std::complex<double> alpha =
        norm * direction * std::complex<double>(wave.real(), -m * wave.imag());
    rays.alpha_u[i] = alpha.real();
    rays.alpha_v[i] = alpha.imag();
  }
}

}  // namespace

MassModel multipole() {
  const auto make = [](const Arguments& arguments, double /*distance_ratio*/) {
    return in_frame(Frame::of(arguments), [m = static_cast<int>(std::lround(arguments.at("m"))),
                                           amplitude = arguments.at("a_m")](Batch& rays) {
      deflect_multipole(rays, m, amplitude);
    });
  };
  MassModel model{"multipole",
                  {{"m", "count", 4, 2, 64},
                   {"a_m", "arcsec"},
                   parameter::angle("angle", 360),
                   parameter::x(),
                   parameter::y()},
                  make};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    const int m = static_cast<int>(std::lround(arguments.at("m")));
    const auto formula = [m](const auto& u, const auto& v, const auto& /*shape*/) {
      const auto inverse = 1.0 / sqrt(u * u + v * v + softening);
      const auto cos = u * inverse;
      const auto sin = v * inverse;
      std::array wave{cos, sin};
      for (int n = 1; n < m; ++n) {
        wave = {wave[0] * cos - wave[1] * sin, wave[0] * sin + wave[1] * cos};
      }
      return std::array{cos * wave[0] + m * sin * wave[1], sin * wave[0] - m * cos * wave[1]};
    };
    const double norm = 1.0 / (1 - m * m);
    add_derivatives<0>(formula, {Frame::of(arguments), norm * arguments.at("a_m"), {}}, x, y,
                       derivatives, pulls_of<0>(derivatives, {}, {{"a_m", norm}}));
  };
  return with_potential(
      model, [](const Arguments&, double, double, double, double outward) { return outward; });
}

}  // namespace lenstile::profiles
