#include "core/vectorised.hpp"
#include "lens/differentiate.hpp"
#include "lens/universe.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile::profiles {
namespace {

/// Kassiola & Kovner's (1993) deflection at the core radius less that at the cut radius. Each is a
/// constant times the logarithm of a complex ratio, so the two share one logarithm.
LENSTILE_KERNEL void deflect_dpie(Batch& rays, double strength, double e, double core, double cut) {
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

double strength_of(const Arguments& arguments, double distance_ratio) {
  return arguments.contains("b")
             ? arguments.at("b")
             : 1.5 * isothermal_deflection(arguments.at("v_disp")) * distance_ratio;
}

double cut_beyond(double core, double cut) { return std::max(cut, core * (1 + 1e-6) + 1e-9); }

void differentiate_dpie(const Arguments& arguments, double distance_ratio, ConstValues x,
                        ConstValues y, const Derivatives& derivatives) {
  const double b = strength_of(arguments, distance_ratio);
  const double v_disp = arguments.contains("b") ? 1 : std::max(arguments.at("v_disp"), softening);
  add_dual_isothermal_derivatives(
      dual_isothermal_law(Frame::of(arguments), b, arguments.at("ellipticity"),
                          arguments.at("core"), arguments.at("cut")),
      x, y, derivatives,
      pulls_of<3>(derivatives, {"ellipticity", "core", "cut"},
                  {{"b", 1}, {"v_disp", 2 * b / v_disp}}));
}

void dpie_potential(const Arguments& arguments, double distance_ratio, ConstValues x, ConstValues y,
                    Values potential) {
  add_dual_isothermal_potential(
      dual_isothermal_law(Frame::of(arguments), strength_of(arguments, distance_ratio),
                          arguments.at("ellipticity"), arguments.at("core"), arguments.at("cut")),
      x, y, potential);
}

LENSTILE_KERNEL void fill_rises(const Batch& rays, double q, double core, Lanes& __restrict rises) {
  for (std::size_t i = 0; i < rays.count; ++i) {
    rises[i] = rise_over_core(q, core, rays.u[i], rays.v[i]);
  }
}

double eccentricity_of(double ellipticity) {
  return std::max(ellipticity / (1 + std::sqrt(1 - ellipticity * ellipticity)), 1e-10);
}

}  // namespace

Law<3> dual_isothermal_law(const Frame& frame, double b, double ellipticity, double core,
                           double cut) {
  // Rounder than this, rounding swamps the derivative by the ellipticity.
  return {frame, b, {std::max(ellipticity, 2e-8), core, cut_beyond(core, cut)}};
}

void add_dual_isothermal_derivatives(const Law<3>& law, ConstValues x, ConstValues y,
                                     const Derivatives& derivatives,
                                     const std::vector<Pull<3>>& pulls) {
  if (std::ranges::all_of(pulls, [](const Pull<3>& pull) { return pull.shape[0] == 0; })) {
    return add_derivatives_at_one_ellipticity(law, x, y, derivatives, pulls);
  }
  const auto formula = [](const auto& exact_u, const auto& v, const auto& shape) {
    const auto& [ellipticity, core, cut] = shape;
    const auto e = ellipticity / (1.0 + sqrt(1.0 - ellipticity * ellipticity));
    const auto q = (1.0 - e) / (1.0 + e);
    const auto root = 2.0 * sqrt(e);
    const auto u = exact_u + 1e-12;
    const auto uu = u * u;
    const auto r2 = uu / ((1.0 + e) * (1.0 + e)) + v * v / ((1.0 - e) * (1.0 - e));
    const auto stretched = v / q;
    const auto above_core = root * sqrt(core * core + r2) - stretched;
    const auto above_cut = root * sqrt(cut * cut + r2) - stretched;
    const auto below_core = root * core - v;
    const auto below_cut = root * cut - v;
    const auto top_re = q * uu - above_core * below_cut;
    const auto top_im = u * (q * below_cut + above_core);
    const auto bottom_re = q * uu - above_cut * below_core;
    const auto bottom_im = u * (q * below_core + above_cut);
    const auto top = top_re * top_re + top_im * top_im;
    const auto bottom = bottom_re * bottom_re + bottom_im * bottom_im;
    const auto half_tangent = (top_im * bottom_re - top_re * bottom_im) /
                              (sqrt(top * bottom) + top_re * bottom_re + top_im * bottom_im);
    const auto norm = cut / (cut - core) * (1.0 - e * e) / root;
    return std::array{2.0 * norm * atan(half_tangent), -0.5 * norm * log(top / bottom)};
  };
  add_derivatives(formula, law, x, y, derivatives, pulls);
}

Deflector dual_isothermal(const Frame& frame, double b, double ellipticity, double core,
                          double cut) {
  cut = cut_beyond(core, cut);
  const double e = eccentricity_of(ellipticity);
  return in_frame(frame, [=](Batch& rays) {
    vectorised([&] { deflect_dpie(rays, b * cut / (cut - core), e, core, cut); });
  });
}

/// It is the difference of two cored ellipsoids, whose radii lie along the mean of its axes.
void add_dual_isothermal_potential(const Law<3>& law, ConstValues x, ConstValues y,
                                   Values potential) {
  const double core = law.shape[1];
  const double cut = law.shape[2];
  const double e = eccentricity_of(law.shape[0]);
  const double q = (1 - e) / (1 + e);
  const double strength = law.strength * cut / (cut - core);
  Batch rays;
  Lanes logs;
  for (std::size_t first = 0; first < x.size(); first += batch_size) {
    rays.count = std::min(batch_size, x.size() - first);
    const Values own = potential.subspan(first, rays.count);
    for (std::size_t i = 0; i < rays.count; ++i) {
      rays.u[i] = law.frame.u(x[first + i], y[first + i]);
      rays.v[i] = law.frame.v(x[first + i], y[first + i]);
    }
    vectorised([&] { deflect_dpie(rays, strength, e, core, cut); });
    for (std::size_t i = 0; i < rays.count; ++i) {
      own[i] += rays.u[i] * rays.alpha_u[i] + rays.v[i] * rays.alpha_v[i];
    }
    for (const double radius : {-core, cut}) {
      if (const double along = 2 * radius / (1 + q); std::abs(along) > 1e-12) {
        vectorised([&] { fill_rises(rays, q, std::abs(along), logs); });
        vector_math::log1p(rays.used(logs));
        add_scaled(own, strength * q / (1 + q) * along, rays.used(logs));
      }
    }
  }
}

MassModel dpie() {
  const auto make = [](const Arguments& arguments, double distance_ratio) {
    return dual_isothermal(Frame::of(arguments), strength_of(arguments, distance_ratio),
                           arguments.at("ellipticity"), arguments.at("core"), arguments.at("cut"));
  };
  return {.name = "dpie",
          .parameters = {{"v_disp", "km/s", ParameterSpec::absent, 0},
                         parameter::length("b", ParameterSpec::absent),
                         parameter::length("core", 0),
                         parameter::length("cut"),
                         {"ellipticity", "", 0, 0, 0.999},
                         parameter::angle(),
                         parameter::x(),
                         parameter::y()},
          .make = make,
          .one_of = {"v_disp", "b"},
          .physical = "v_disp",
          .differentiate = differentiate_dpie,
          .potential = dpie_potential};
}

}  // namespace lenstile::profiles
