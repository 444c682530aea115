#include "lens/differentiate.hpp"

#include "core/vectorised.hpp"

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

LENSTILE_KERNEL void deflect(Batch& rays, Potential p) {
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
  return in_frame(Frame::of(arguments),
                  [=](Batch& rays) { vectorised([&] { deflect(rays, potential); }); });
}

}  // namespace

MassModel elliptical_potential() {
  MassModel model{"elliptical_potential",
                  {parameter::length("b"),
                   parameter::length("core", 0),
                   {"index", "", 0.5, 0, 1},
                   {"ellipticity", "", 0, 0, 0.99},
                   parameter::angle("phi", 360),
                   parameter::x(),
                   parameter::y()},
                  make_elliptical_potential};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    const double phi = radians(arguments.at("phi"));
    const auto formula = [phi](const auto& u, const auto& v, const auto& shape) {
      // The last is the change in phi, in degrees, which is zero.
      const auto& [core, index, ellipticity, change] = shape;
      const auto e_cos = ellipticity * (std::cos(phi) - radians(std::sin(phi)) * change);
      const auto e_sin = ellipticity * (std::sin(phi) + radians(std::cos(phi)) * change);
      const auto along_u = (1.0 + e_cos) * u + e_sin * v;
      const auto along_v = e_sin * u + (1.0 - e_cos) * v;
      const auto norm =
          exp((index - 1.0) * log(core * core + u * along_u + v * along_v + softening));
      return std::array{norm * along_u, norm * along_v};
    };
    const double b = std::max(arguments.at("b"), softening);
    const double index = arguments.at("index");
    const double strength = std::pow(b, 2 * (1 - index));
    add_derivatives<4>(formula,
                       {Frame::of(arguments),
                        strength,
                        {arguments.at("core"), index, arguments.at("ellipticity"), 0}},
                       x, y, derivatives,
                       pulls_of<4>(derivatives, {"core", "index", "ellipticity", "phi"},
                                   {{"b", 2 * (1 - index) * strength / b},
                                    {"index", -2 * strength * std::log(b)}}));
  };
  return with_potential(model, [](const Arguments& arguments, double, double u, double v, double) {
    const double index = std::max(arguments.at("index"), 1e-8);
    const double phi = radians(arguments.at("phi"));
    const double form =
        std::pow(arguments.at("core"), 2) + u * u + v * v +
        arguments.at("ellipticity") * (std::cos(phi) * (u * u - v * v) + 2 * std::sin(phi) * u * v);
    return std::pow(arguments.at("b"), 2 * (1 - index)) * std::pow(form, index) / (2 * index);
  });
}

}  // namespace lenstile::profiles
