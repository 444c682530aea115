#include "lens/differentiate.hpp"

namespace lenstile::profiles {

MassModel shear() {
  const auto make = [](const Arguments& arguments, double /*distance_ratio*/) {
    return in_frame(Frame::of(arguments), [gamma1 = arguments.at("gamma1"),
                                           gamma2 = arguments.at("gamma2")](Batch& rays) {
      for (std::size_t i = 0; i < rays.count; ++i) {
        rays.alpha_u[i] = gamma1 * rays.u[i] + gamma2 * rays.v[i];
        rays.alpha_v[i] = gamma2 * rays.u[i] - gamma1 * rays.v[i];
      }
    });
  };
  MassModel model{
      "shear", {{"gamma1", "", 0}, {"gamma2", "", 0}, parameter::x(), parameter::y()}, make};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    const auto formula = [](const auto& u, const auto& v, const auto& gamma) {
      return std::array{gamma[0] * u + gamma[1] * v, gamma[1] * u - gamma[0] * v};
    };
    add_derivatives<2>(formula,
                       {Frame::of(arguments), 1, {arguments.at("gamma1"), arguments.at("gamma2")}},
                       x, y, derivatives, pulls_of<2>(derivatives, {"gamma1", "gamma2"}, {}));
  };
  return with_potential(
      model, [](const Arguments&, double, double, double, double outward) { return outward / 2; });
}

}  // namespace lenstile::profiles
