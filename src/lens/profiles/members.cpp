#include <memory>

#include "lens/differentiate.hpp"
#include "lens/galaxies.hpp"
#include "lens/universe.hpp"

namespace lenstile {

namespace {

/// What no parameter changes.
struct PlacedGalaxy : Member {
  Frame frame;
};

/// From the reference galaxy's dPIE to another's.
struct ScalingRelations {
  double v_disp, core, cut, mag0, v_disp_slope, cut_slope, distance_ratio;

  ScalingRelations(const Arguments& reference, double ratio)
      : v_disp(reference.at("v_disp")),
        core(reference.at("core")),
        cut(reference.at("cut")),
        mag0(reference.at("mag0")),
        v_disp_slope(reference.at("v_disp_slope")),
        cut_slope(reference.at("cut_slope")),
        distance_ratio(ratio) {}

  struct Scaled {
    double log_luminosity;
    /// Over the reference galaxy's.
    double core_factor;
    double cut_factor;
    double b;
  };
  Scaled operator()(const PlacedGalaxy& galaxy) const {
    const double log_luminosity = 0.4 * std::numbers::ln10 * (mag0 - galaxy.magnitude);
    const double root = std::exp(log_luminosity / 2);
    const auto power = [&](double slope) {
      return slope == 4 ? root : std::exp(2 * log_luminosity / slope);
    };
    const double b = galaxy.v_disp > 0 ? isothermal_deflection(galaxy.v_disp)
                                       : isothermal_deflection(v_disp) * power(v_disp_slope);
    return {log_luminosity, root, power(cut_slope), 1.5 * distance_ratio * b};
  }
};

std::vector<ScaledGalaxy> scaled(const std::vector<PlacedGalaxy>& galaxies,
                                 const Arguments& reference, double distance_ratio) {
  const ScalingRelations relations(reference, distance_ratio);
  std::vector<ScaledGalaxy> all;
  all.reserve(galaxies.size());
  for (const PlacedGalaxy& galaxy : galaxies) {
    const ScalingRelations::Scaled own = relations(galaxy);
    all.push_back({galaxy.position, radians(galaxy.angle), own.b, galaxy.ellipticity,
                   relations.core * own.core_factor, relations.cut * own.cut_factor,
                   galaxy.v_disp > 0 ? 2 * galaxy.v_disp_error / galaxy.v_disp : 0});
  }
  return all;
}

void differentiate_members(const std::vector<PlacedGalaxy>& galaxies, const Arguments& reference,
                           double distance_ratio, ConstValues x, ConstValues y,
                           const Derivatives& derivatives) {
  if (derivatives.by.empty()) {
    return add_derivatives(scaled(galaxies, reference, distance_ratio), x, y, derivatives);
  }
  const ScalingRelations relations(reference, distance_ratio);
  // The change in each of the reference's parameters, and in the log of every luminosity.
  struct Change {
    double log_b, core, cut, v_disp_slope, cut_slope, brighter;
  };
  std::vector<Change> changes;
  std::vector<profiles::Pull<3>> pulls;
  for (const Derivatives::ByParameter& by : derivatives.by) {
    const auto if_named = [&](const char* name) { return by.name == name ? by.factor : 0; };
    changes.push_back({2 / std::max(relations.v_disp, profiles::softening) * if_named("v_disp"),
                       if_named("core"), if_named("cut"), if_named("v_disp_slope"),
                       if_named("cut_slope"), 0.4 * std::numbers::ln10 * if_named("mag0")});
    pulls.push_back({by.x, by.y});
  }
  for (const PlacedGalaxy& galaxy : galaxies) {
    const ScalingRelations::Scaled own = relations(galaxy);
    const double core = relations.core * own.core_factor;
    const double cut = relations.cut * own.cut_factor;
    for (std::size_t k = 0; k < pulls.size(); ++k) {
      const Change& change = changes[k];
      const auto log_growth = [&](double slope, double steeper) {
        return 2 / slope * (change.brighter - own.log_luminosity / slope * steeper);
      };
      pulls[k].strength =
          galaxy.v_disp > 0
              ? 0
              : own.b * (change.log_b + log_growth(relations.v_disp_slope, change.v_disp_slope));
      pulls[k].shape = {
          0, core * change.brighter / 2 + own.core_factor * change.core,
          cut * log_growth(relations.cut_slope, change.cut_slope) + own.cut_factor * change.cut};
    }
    const auto law =
        profiles::dual_isothermal_law(galaxy.frame, own.b, galaxy.ellipticity, core, cut);
    profiles::add_derivatives_at_one_ellipticity(law, x, y, derivatives, pulls);
  }
}

}  // namespace

MassModel members_model(std::vector<Member> members) {
  const auto shared = std::make_shared<std::vector<PlacedGalaxy>>();
  for (Member& member : members) {
    const double angle = radians(member.angle);
    shared->push_back(
        {member, {member.position.x, member.position.y, std::cos(angle), std::sin(angle)}});
  }
  const auto galaxies = [shared](const Arguments& reference, double distance_ratio) {
    return scaled(*shared, reference, distance_ratio);
  };
  const auto follows_relation = [](const Member& member) { return member.v_disp == 0; };
  return {
      .name = "members",
      .parameters = {{"v_disp", "km/s", ParameterSpec::required, 0},
                     parameter::length("cut"),
                     parameter::length("core", 0),
                     {"mag0", "mag"},
                     {"v_disp_slope", "", 4, 0.1},
                     {"cut_slope", "", 4, 0.1}},
      .make = [galaxies](const auto&... arguments) { return deflector_of(galaxies(arguments...)); },
      .physical = "v_disp",
      .amplitude = std::ranges::all_of(members, follows_relation) ? "v_disp" : "",
      .differentiate =
          [shared](const auto&... arguments) { differentiate_members(*shared, arguments...); },
      .potential =
          [galaxies](const Arguments& reference, double distance_ratio, ConstValues x,
                     ConstValues y, Values potential) {
            add_potential(galaxies(reference, distance_ratio), x, y, potential);
          },
      .galaxies = galaxies};
}

}  // namespace lenstile
