#include "lens/profile.hpp"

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
  return {"point_mass", {parameter::length("theta_e"), parameter::x(), parameter::y()}, make};
}

}  // namespace lenstile::profiles
