#include <memory>

#include "lens/differentiate.hpp"
#include "lens/far_field.hpp"
#include "lens/universe.hpp"

namespace lenstile {

namespace {

/// What no parameter changes.
struct PlacedGalaxy {
  Point centre;
  Frame frame;
  double ellipticity;
  double magnitude;
};

/// From the reference galaxy's dPIE to another's.
struct ScalingRelations {
  double v_disp, core, cut, mag0, v_disp_slope, cut_slope, b;

  ScalingRelations(const Arguments& reference, double distance_ratio)
      : v_disp(reference.at("v_disp")),
        core(reference.at("core")),
        cut(reference.at("cut")),
        mag0(reference.at("mag0")),
        v_disp_slope(reference.at("v_disp_slope")),
        cut_slope(reference.at("cut_slope")),
        b(1.5 * isothermal_deflection(v_disp) * distance_ratio) {}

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
    return {log_luminosity, root, power(cut_slope), b * power(v_disp_slope)};
  }
};

void differentiate_members(const std::vector<PlacedGalaxy>& galaxies, const Arguments& reference,
                           double distance_ratio, ConstValues x, ConstValues y,
                           const Derivatives& derivatives) {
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
  std::optional<FarField> far;
  if (pulls.empty() && x.size() >= FarField::fewest_rays) {
    far.emplace(x, y);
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
          own.b * (change.log_b + log_growth(relations.v_disp_slope, change.v_disp_slope));
      pulls[k].shape = {
          0, core * change.brighter / 2 + own.core_factor * change.core,
          cut * log_growth(relations.cut_slope, change.cut_slope) + own.cut_factor * change.cut};
    }
    const auto law =
        profiles::dual_isothermal_law(galaxy.frame, own.b, galaxy.ellipticity, core, cut);
    if (far && far->is_far(galaxy.centre,
                           std::sqrt((1 - galaxy.ellipticity) / (1 + galaxy.ellipticity)))) {
      profiles::add_derivatives_at_one_ellipticity(law, far->x(), far->y(), far->sums(), pulls);
    } else {
      profiles::add_derivatives_at_one_ellipticity(law, x, y, derivatives, pulls);
    }
  }
  if (far) {
    far->add_to(derivatives);
  }
}

void add_members_potential(const std::vector<PlacedGalaxy>& galaxies, const Arguments& reference,
                           double distance_ratio, ConstValues x, ConstValues y, Values potential) {
  static const MassModel one = profiles::dpie();
  const ScalingRelations relations(reference, distance_ratio);
  for (const PlacedGalaxy& galaxy : galaxies) {
    const ScalingRelations::Scaled own = relations(galaxy);
    one.potential({{"b", own.b},
                   {"core", relations.core * own.core_factor},
                   {"cut", relations.cut * own.cut_factor},
                   {"ellipticity", galaxy.ellipticity},
                   {"angle", std::atan2(galaxy.frame.sin, galaxy.frame.cos) / radians(1)},
                   {"x", galaxy.centre.x},
                   {"y", galaxy.centre.y}},
                  distance_ratio, x, y, potential);
  }
}

}  // namespace

MassModel members_model(std::vector<Member> members) {
  const auto shared = std::make_shared<std::vector<PlacedGalaxy>>();
  for (Member& member : members) {
    const double angle = radians(member.angle);
    shared->push_back({member.position,
                       {member.position.x, member.position.y, std::cos(angle), std::sin(angle)},
                       member.ellipticity,
                       member.magnitude});
  }
  auto make = [shared](const Arguments& reference, double distance_ratio) -> Deflector {
    const ScalingRelations relations(reference, distance_ratio);
    std::vector<Deflector> galaxies;
    for (const PlacedGalaxy& galaxy : *shared) {
      const ScalingRelations::Scaled own = relations(galaxy);
      galaxies.push_back(profiles::dual_isothermal(galaxy.frame, own.b, galaxy.ellipticity,
                                                   relations.core * own.core_factor,
                                                   relations.cut * own.cut_factor));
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
          .differentiate =
              [shared](const auto&... arguments) { differentiate_members(*shared, arguments...); },
          .potential =
              [shared](const auto&... arguments) { add_members_potential(*shared, arguments...); }};
}

}  // namespace lenstile
