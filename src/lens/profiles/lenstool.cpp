#include "lens/profiles/lenstool.hpp"

#include "lens/derivatives.hpp"
#include "lens/potential.hpp"

namespace lenstile::profiles {
namespace {

/// In Mpc (km/s)² a solar mass.
constexpr double gravitational_constant = 4.30091727e-9;

std::vector<ParameterSpec> with_place(std::vector<ParameterSpec> parameters) {
  parameters.insert(parameters.end(), {parameter::angle(), parameter::x(), parameter::y()});
  return parameters;
}

/// `hubble` is H(z) in km/s/Mpc, and `mpc` the length of an arcsecond.
NfwScales scales_at(const Arguments& given, double hubble, double mpc) {
  if (given.contains("v_disp")) {
    return {given.at("v_disp"), given.at("r_s")};
  }
  const auto value = [&](const char* name) { return given.contains(name) ? given.at(name) : 0; };
  const double m200 = value("m200");
  const double r200 = m200 > 0
                          ? std::cbrt(gravitational_constant * m200 / (100 * hubble * hubble)) / mpc
                          : value("r200");
  double c = value("concentration");
  if (c == 0) {
    // With only a mass, Lenstool takes the relation of Macciò, Dutton & van den Bosch (2008).
    c = given.contains("r_s") ? r200 / given.at("r_s")
                              : std::pow(10, 0.830) * std::pow(m200 / 1e12, -0.098);
  }
  const double r_s = given.contains("r_s") ? given.at("r_s") : r200 / c;
  const double overdensity = 200.0 / 3 * c * c * c / (std::log1p(c) - c / (1 + c));
  return {r_s * mpc * hubble * std::sqrt(overdensity / std::numbers::pi), r_s};
}

}  // namespace

MassModel lenstool_isothermal() {
  MassModel model = derived(
      "lenstool_isothermal",
      with_place({{"v_disp", "km/s", ParameterSpec::required, 0}, {"ellipticity", "", 0, 0, 2.9}}),
      *find_mass_model("elliptical_potential"), [](const Arguments& own, double distance_ratio) {
        return Arguments{{"b", isothermal_deflection(own.at("v_disp")) * distance_ratio},
                         {"core", 0},
                         {"index", 0.5},
                         {"ellipticity", own.at("ellipticity") / 3},
                         {"phi", 2 * own.at("angle") + 180},
                         {"x", own.at("x")},
                         {"y", own.at("y")}};
      });
  model.physical = "v_disp";
  return model;
}

NfwScales nfw_scales(const Arguments& arguments, const Universe& universe, double redshift) {
  return scales_at(arguments, universe.hubble(redshift),
                   universe.kpc_per_arcsecond(redshift) / 1000);
}

MassModel lenstool_nfw(const std::vector<std::string>& sizes, const Universe& universe,
                       double redshift) {
  constexpr double required = ParameterSpec::required;
  std::vector<ParameterSpec> parameters{{"v_disp", "km/s", required, 0},
                                        {"concentration", "", required, 1e-2},
                                        {"m200", "solar masses", required, 1},
                                        parameter::length("r200", required, 1e-4),
                                        parameter::length("r_s", required, 1e-4)};
  std::erase_if(parameters, [&](const ParameterSpec& spec) {
    return std::ranges::count(sizes, spec.name) == 0;
  });
  parameters.push_back({"ellipticity", "", 0, 0, 0.99});
  MassModel model = derived(
      "lenstool_nfw", with_place(parameters), *find_mass_model("nfw"),
      [hubble = universe.hubble(redshift), mpc = universe.kpc_per_arcsecond(redshift) / 1000](
          const Arguments& own, double distance_ratio) {
        const auto [v_disp, r_s] = scales_at(own, hubble, mpc);
        const double e = own.at("ellipticity");
        return Arguments{
            {"kappa_s", 1.5 * isothermal_deflection(v_disp) * distance_ratio / (4 * r_s)},
            {"r_s", r_s},
            {"q", std::sqrt((1 - e) / (1 + e))},
            {"angle", own.at("angle")},
            {"x", own.at("x")},
            {"y", own.at("y")}};
      });
  model.physical = sizes.front();
  return model;
}

MassModel lenstool_shear() {
  const std::vector<ParameterSpec> parameters = with_place({{"gamma", "", 0}, {"kappa", "", 0}});
  const MassModel shear = derived("", parameters, *find_mass_model("shear"),
                                  [](const Arguments& own, double distance_ratio) {
                                    const double gamma = own.at("gamma") * distance_ratio;
                                    const double twice = 2 * radians(own.at("angle"));
                                    return Arguments{{"gamma1", gamma * std::cos(twice)},
                                                     {"gamma2", gamma * std::sin(twice)},
                                                     {"x", own.at("x")},
                                                     {"y", own.at("y")}};
                                  });
  const MassModel sheet = derived("", parameters, *find_mass_model("convergence"),
                                  [](const Arguments& own, double distance_ratio) {
                                    return Arguments{{"kappa", own.at("kappa") * distance_ratio},
                                                     {"x", own.at("x")},
                                                     {"y", own.at("y")}};
                                  });
  const auto make = [=](const Arguments& own, double distance_ratio) -> Deflector {
    return [first = shear.make(own, distance_ratio), second = sheet.make(own, distance_ratio)](
               ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) {
      first(x, y, alpha_x, alpha_y);
      second(x, y, alpha_x, alpha_y);
    };
  };
  const auto differentiate = [=](const Arguments& own, double distance_ratio, ConstValues x,
                                 ConstValues y, const Derivatives& derivatives) {
    add_derivatives(shear, own, distance_ratio, x, y, derivatives);
    add_derivatives(sheet, own, distance_ratio, x, y, derivatives);
  };
  return with_potential(
      {.name = "lenstool_shear",
       .parameters = parameters,
       .make = make,
       .physical = "gamma",
       .differentiate = differentiate},
      [](const Arguments&, double, double, double, double outward) { return outward / 2; });
}

MassModel recentred(const MassModel& model, const Affine& centres, const Linear& axes) {
  if (centres.is_identity() && axes == Linear()) {
    return model;
  }
  MassModel moved =
      derived(model.name, model.parameters, model,
              [centres, turn = axes.turn(0), parity = axes.determinant() < 0 ? -1 : 1](
                  Arguments own, double /*distance_ratio*/) {
                const Point at = centres({own.at("x"), own.at("y")});
                own["x"] = at.x;
                own["y"] = at.y;
                own["angle"] = turn + parity * own.at("angle");
                return own;
              });
  moved.one_of = model.one_of;
  moved.physical = model.physical;
  return moved;
}

}  // namespace lenstile::profiles
