#include "lens/differentiate.hpp"

namespace lenstile::profiles {

MassModel convergence() {
  const auto make = [](const Arguments& arguments, double /*distance_ratio*/) {
    return in_frame(Frame::of(arguments), [kappa = arguments.at("kappa")](Batch& rays) {
      for (std::size_t i = 0; i < rays.count; ++i) {
        rays.alpha_u[i] = kappa * rays.u[i];
        rays.alpha_v[i] = kappa * rays.v[i];
      }
    });
  };
  MassModel model{"convergence", {{"kappa", ""}, parameter::x(), parameter::y()}, make};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    add_derivatives<0>(
        [](const auto& u, const auto& v, const auto& /*shape*/) {
          return std::array{u, v};
        },
        {Frame::of(arguments), arguments.at("kappa"), {}}, x, y, derivatives,
        pulls_of<0>(derivatives, {}, {{"kappa", 1}}));
  };
  return with_potential(
      model, [](const Arguments&, double, double, double, double outward) { return outward / 2; });
}

}  // namespace lenstile::profiles
