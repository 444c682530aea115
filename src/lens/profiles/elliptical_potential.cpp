#include "lens/profile.hpp"

namespace lenstile::profiles {
namespace {

/// Blandford & Kochanek's potential.
struct Potential {
  double norm;
  double core;
  double index;
  double e_cos;
  double e_sin;
};

LENSTILE_VECTORISED void deflect(Batch& rays, Potential p) {
  Lanes form;
  for (std::size_t i = 0; i < rays.count; ++i) {
    rays.alpha_u[i] = (1 + p.e_cos) * rays.u[i] + p.e_sin * rays.v[i];
    rays.alpha_v[i] = p.e_sin * rays.u[i] + (1 - p.e_cos) * rays.v[i];
    form[i] =
        p.core * p.core + rays.u[i] * rays.alpha_u[i] + rays.v[i] * rays.alpha_v[i] + softening;
  }
  vector_math::pow(rays.used(form), p.index - 1);
  for (std::size_t i = 0; i < rays.count; ++i) {
    rays.alpha_u[i] *= p.norm * form[i];
    rays.alpha_v[i] *= p.norm * form[i];
  }
}

Deflector make_elliptical_potential(const Arguments& arguments, double /*distance_ratio*/) {
  const double index = arguments.at("index");
  const double ellipticity = arguments.at("ellipticity");
  const double phi = radians(arguments.at("phi"));
  const Potential potential{std::pow(arguments.at("b"), 2 * (1 - index)), arguments.at("core"),
                            index, ellipticity * std::cos(phi), ellipticity * std::sin(phi)};
  return in_frame(Frame::of(arguments), [=](Batch& rays) { deflect(rays, potential); });
}

}  // namespace

MassModel elliptical_potential() {
  return {"elliptical_potential",
          {parameter::length("b"),
           parameter::length("core", 0),
           {"index", "", 0.5, 0, 1},
           {"ellipticity", "", 0, 0, 0.99},
           parameter::angle("phi", 360),
           parameter::x(),
           parameter::y()},
          make_elliptical_potential};
}

}  // namespace lenstile::profiles
