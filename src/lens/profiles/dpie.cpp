#include "lens/profile.hpp"
#include "lenstile/lens/cosmology.hpp"

namespace lenstile::profiles {
namespace {

/// Kassiola & Kovner's (1993) deflection at the core radius less that at the cut radius. Each is a
/// constant times the logarithm of a complex ratio, so the two share one logarithm.
LENSTILE_VECTORISED void deflect_dpie(Batch& rays, double strength, double e, double core,
                                      double cut) {
  const double q = (1 - e) / (1 + e);
  const double root = 2 * std::sqrt(e);
  for (std::size_t i = 0; i < rays.count; ++i) {
    // The tiny shift steps off the two points of the minor axis where a ratio is 0/0.
    const double u = rays.u[i] + 1e-12;
    const double v = rays.v[i];
    const double r2 = u * u / ((1 + e) * (1 + e)) + v * v / ((1 - e) * (1 - e));
    const double above_core = root * std::sqrt(core * core + r2) - v / q;
    const double above_cut = root * std::sqrt(cut * cut + r2) - v / q;
    const double below_core = root * core - v;
    const double below_cut = root * cut - v;
    const double top_re = q * u * u - above_core * below_cut;
    const double top_im = u * (q * below_cut + above_core);
    const double bottom_re = q * u * u - above_cut * below_core;
    const double bottom_im = u * (q * below_core + above_cut);
    const double top = top_re * top_re + top_im * top_im;
    const double bottom = bottom_re * bottom_re + bottom_im * bottom_im;
    // The tangent of half the argument needs no quadrant.
    rays.alpha_u[i] = (top_im * bottom_re - top_re * bottom_im) /
                      (std::sqrt(top * bottom) + top_re * bottom_re + top_im * bottom_im);
    rays.alpha_v[i] = top / bottom;
  }
  vector_math::atan(rays.used(rays.alpha_u));
  vector_math::log(rays.used(rays.alpha_v));
  const double norm = strength * (1 - e * e) / root;
  for (std::size_t i = 0; i < rays.count; ++i) {
    rays.alpha_u[i] *= 2 * norm;
    rays.alpha_v[i] *= -norm / 2;
  }
}

}  // namespace

Deflector dual_isothermal(const Arguments& arguments, double distance_ratio) {
  const double core = arguments.at("core");
  const double cut = std::max(arguments.at("cut"), core * (1 + 1e-6) + 1e-9);
  const double b = arguments.contains("b")
                       ? arguments.at("b")
                       : 1.5 * isothermal_deflection(arguments.at("v_disp")) * distance_ratio;
  const double ellipticity = arguments.at("ellipticity");
  const double e = std::max(ellipticity / (1 + std::sqrt(1 - ellipticity * ellipticity)), 1e-10);
  return in_frame(Frame::of(arguments),
                  [=](Batch& rays) { deflect_dpie(rays, b * cut / (cut - core), e, core, cut); });
}

MassModel dpie() {
  return {.name = "dpie",
          .parameters = {{"v_disp", "km/s", ParameterSpec::absent, 0},
                         parameter::length("b", ParameterSpec::absent),
                         parameter::length("core", 0),
                         parameter::length("cut"),
                         {"ellipticity", "", 0, 0, 0.999},
                         parameter::angle(),
                         parameter::x(),
                         parameter::y()},
          .make = dual_isothermal,
          .one_of = {"v_disp", "b"},
          .physical = "v_disp"};
}

}  // namespace lenstile::profiles
