#include "lens/differentiate.hpp"

namespace lenstile::profiles {

MassModel point_mass() {
  const auto make = [](const Arguments& arguments, double /*distance_ratio*/) {
    return in_frame(Frame::of(arguments), [theta_e = arguments.at("theta_e")](Batch& rays) {
      for (std::size_t i = 0; i < rays.count; ++i) {
        const double factor =
            theta_e * theta_e / (rays.u[i] * rays.u[i] + rays.v[i] * rays.v[i] + softening);
        rays.alpha_u[i] = factor * rays.u[i];
        rays.alpha_v[i] = factor * rays.v[i];
      }
    });
  };
  MassModel model{
      "point_mass", {parameter::length("theta_e"), parameter::x(), parameter::y()}, make};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    const auto formula = [](const auto& u, const auto& v, const auto& /*shape*/) {
      const auto inverse = 1.0 / (u * u + v * v + softening);
      return std::array{u * inverse, v * inverse};
    };
    const double theta_e = arguments.at("theta_e");
    add_derivatives<0>(formula, {Frame::of(arguments), theta_e * theta_e, {}}, x, y, derivatives,
                       pulls_of<0>(derivatives, {}, {{"theta_e", 2 * theta_e}}));
  };
  return with_potential(model, [](const Arguments& arguments, double, double u, double v, double) {
    return std::pow(arguments.at("theta_e"), 2) * std::log(u * u + v * v + softening) / 2;
  });
}

}  // namespace lenstile::profiles
