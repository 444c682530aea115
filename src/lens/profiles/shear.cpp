#include "lens/profile.hpp"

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
  return {"shear", {{"gamma1", "", 0}, {"gamma2", "", 0}, parameter::x(), parameter::y()}, make};
}

}  // namespace lenstile::profiles
