#include "lens/profile.hpp"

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
  return {"convergence", {{"kappa", ""}, parameter::x(), parameter::y()}, make};
}

}  // namespace lenstile::profiles
