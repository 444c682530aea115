#include <memory>

#include "lens/differentiate.hpp"
#include "lenstile/lens/cosmology.hpp"

namespace lenstile {

namespace {

/// A galaxy's dPIE, by the scaling relations.
struct ScaledGalaxy {
  Frame frame;
  double log_luminosity;
  /// Over the reference galaxy's.
  double core_factor;
  double cut_factor;
  double b;

  ScaledGalaxy(const Member& member, const Arguments& reference, double distance_ratio)
      : frame{member.position.x, member.position.y, std::cos(radians(member.angle)),
              std::sin(radians(member.angle))} {
    const double luminosity = std::pow(10, 0.4 * (reference.at("mag0") - member.magnitude));
    log_luminosity = std::log(luminosity);
    core_factor = std::sqrt(luminosity);
    cut_factor = std::pow(luminosity, 2 / reference.at("cut_slope"));
    b = 1.5 *
        isothermal_deflection(reference.at("v_disp") *
                              std::pow(luminosity, 1 / reference.at("v_disp_slope"))) *
        distance_ratio;
  }
};

void differentiate_members(const std::vector<Member>& members, const Arguments& reference,
                           double distance_ratio, ConstValues x, ConstValues y,
                           const Slopes& slopes) {
  const double v_disp = std::max(reference.at("v_disp"), profiles::softening);
  const double v_disp_slope = reference.at("v_disp_slope");
  const double cut_slope = reference.at("cut_slope");
  std::vector<profiles::Pull<3>> pulls;
  for (const Member& member : members) {
    const ScaledGalaxy galaxy(member, reference, distance_ratio);
    const double core = reference.at("core") * galaxy.core_factor;
    const double cut = reference.at("cut") * galaxy.cut_factor;
    pulls.clear();
    for (const Slopes::ByParameter& by : slopes.by) {
      const auto if_named = [&](const char* name) { return by.name == name ? by.factor : 0; };
      // The changes in log L, and in the logarithms of the powers of L that scale b and the cut.
      const double brighter = 0.4 * std::numbers::ln10 * if_named("mag0");
      const double stronger =
          2 / v_disp_slope *
          (brighter - galaxy.log_luminosity / v_disp_slope * if_named("v_disp_slope"));
      const double larger =
          2 / cut_slope * (brighter - galaxy.log_luminosity / cut_slope * if_named("cut_slope"));
      pulls.push_back({.x = by.x,
                       .y = by.y,
                       .strength = galaxy.b * (stronger + 2 / v_disp * if_named("v_disp")),
                       .shape = {0, core * brighter / 2 + galaxy.core_factor * if_named("core"),
                                 cut * larger + galaxy.cut_factor * if_named("cut")}});
    }
    profiles::add_dual_isothermal_derivatives(
        profiles::dual_isothermal_law(galaxy.frame, galaxy.b, member.ellipticity, core, cut), x, y,
        slopes, pulls);
  }
}

}  // namespace

MassModel members_model(std::vector<Member> members) {
  const auto shared = std::make_shared<const std::vector<Member>>(std::move(members));
  auto make = [shared](const Arguments& reference, double distance_ratio) -> Deflector {
    std::vector<Deflector> galaxies;
    for (const Member& member : *shared) {
      const ScaledGalaxy galaxy(member, reference, distance_ratio);
      galaxies.push_back(profiles::dual_isothermal(galaxy.frame, galaxy.b, member.ellipticity,
                                                   reference.at("core") * galaxy.core_factor,
                                                   reference.at("cut") * galaxy.cut_factor));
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
          .amplitude = "v_disp",
          .differentiate = [shared](const auto&... arguments) {
            differentiate_members(*shared, arguments...);
          }};
}

}  // namespace lenstile
