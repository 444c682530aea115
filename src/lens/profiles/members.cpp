#include "lens/profile.hpp"

namespace lenstile {

MassModel members_model(std::vector<Member> members) {
  auto make = [members = std::move(members)](const Arguments& reference,
                                             double distance_ratio) -> Deflector {
    std::vector<Deflector> galaxies;
    for (const Member& member : members) {
      const double luminosity = std::pow(10, 0.4 * (reference.at("mag0") - member.magnitude));
      galaxies.push_back(profiles::dual_isothermal(
          {{"x", member.position.x},
           {"y", member.position.y},
           {"ellipticity", member.ellipticity},
           {"angle", member.angle},
           {"v_disp",
            reference.at("v_disp") * std::pow(luminosity, 1 / reference.at("v_disp_slope"))},
           {"core", reference.at("core") * std::sqrt(luminosity)},
           {"cut", reference.at("cut") * std::pow(luminosity, 2 / reference.at("cut_slope"))}},
          distance_ratio));
    }
    return [galaxies = std::move(galaxies)](ConstValues x, ConstValues y, Values alpha_x,
                                            Values alpha_y) {
      for (const Deflector& galaxy : galaxies) {
        galaxy(x, y, alpha_x, alpha_y);
      }
    };
  };
  return {.name = "members",
          .parameters = {{"v_disp", "km/s", ParameterSpec::required, 0},
                         parameter::length("cut"),
                         parameter::length("core", 0),
                         {"mag0", "mag"},
                         {"v_disp_slope", "", 4, 0.1},
                         {"cut_slope", "", 4, 0.1}},
          .make = std::move(make),
          .physical = "v_disp",
          .amplitude = "v_disp"};
}

}  // namespace lenstile
