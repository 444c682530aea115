#include "io/lenstool_output.hpp"

#include "core/require.hpp"
#include "formats/image_list.hpp"
#include "formats/lenstool/writer.hpp"
#include "io/geometry.hpp"
#include "lens/profiles/lenstool.hpp"
#include "lens/universe.hpp"
#include "likelihood/image_systems.hpp"
#include "likelihood/scene_planes.hpp"

namespace lenstile {
namespace {

/// A dPIE cut at this radius, in arcseconds, is isothermal to a millionth over any field.
constexpr double uncut = 1e8;

/// That of the first lens that has a redshift, as in `Distances`. Zero if none has.
double plane_redshift(const Job& job) {
  for (const LensComponent& lens : job.scene.lenses) {
    if (const double redshift = job.geometry->lenses.at(lens.section).redshift; redshift > 0) {
      return redshift;
    }
  }
  return 0;
}

/// One of our lenses at one point, on its way into a plane of Lenstool's.
struct Translation {
  const Arguments& values;
  const LensOrigin& origin;
  const Universe& universe;
  /// D_ls / D_s of the reference source, for this lens and for the plane.
  double own_ratio;
  double plane_ratio;

  double operator[](const char* name) const { return values.contains(name) ? values.at(name) : 0; }

  /// The v_disp with which a dPIE or NFW potential in the plane has this strength, in arcseconds.
  double speed_for(double strength) const {
    return std::sqrt(strength / (1.5 * isothermal_deflection(1) * plane_ratio));
  }
  double rescaled(double v_disp) const { return v_disp * std::sqrt(own_ratio / plane_ratio); }

  /// In the model's frame.
  ParPotential potential(int profile, double angle,
                         std::vector<std::pair<std::string, double>> keywords) const {
    return {"", profile, origin.centres({(*this)["x"], (*this)["y"]}),
            origin.axes == Linear() ? angle : origin.axes.turn(angle), std::move(keywords)};
  }
};

using Potentials = std::vector<ParPotential>;

double ellipticity_for(double q) { return (1 - q * q) / (1 + q * q); }

Potentials from_dpie(const Translation& lens) {
  const double v_disp =
      lens.values.contains("b") ? lens.speed_for(lens["b"]) : lens.rescaled(lens["v_disp"]);
  return {lens.potential(81, lens["angle"],
                         {{"ellipticite", lens["ellipticity"]},
                          {"core_radius", lens["core"]},
                          {"cut_radius", lens["cut"]},
                          {"v_disp", v_disp}})};
}

Potentials from_members(const Translation& lens) {
  Potentials galaxies;
  for (const Member& member : lens.origin.members) {
    const double luminosity = std::pow(10, 0.4 * (lens["mag0"] - member.magnitude));
    galaxies.push_back(
        {text('_', galaxies.size() + 1),
         81,
         member.position,
         member.angle,
         {{"ellipticite", member.ellipticity},
          {"core_radius", lens["core"] * std::sqrt(luminosity)},
          {"cut_radius", lens["cut"] * std::pow(luminosity, 2 / lens["cut_slope"])},
          {"v_disp",
           lens.rescaled(member.v_disp > 0
                             ? member.v_disp
                             : lens["v_disp"] * std::pow(luminosity, 1 / lens["v_disp_slope"]))},
          {"mag", member.magnitude}}});
  }
  return galaxies;
}

/// A dPIE measures its radii along the mean of the two axes, and an SIE its core along the major.
Potentials from_isothermal(const Translation& lens) {
  const double q = lens.values.contains("q") ? lens["q"] : 1;
  const double theta_e = isothermal_einstein_radius(lens.values, lens.own_ratio);
  return {lens.potential(81, lens["angle"],
                         {{"ellipticite", ellipticity_for(q)},
                          {"core_radius", lens["core"] * (1 + q) / 2},
                          {"cut_radius", uncut},
                          {"v_disp", lens.speed_for(theta_e * (1 + q) / (2 * std::sqrt(q)))}})};
}

Potentials from_nfw(const Translation& lens) {
  return {lens.potential(12, lens["angle"],
                         {{"ellipticite", ellipticity_for(lens["q"])},
                          {"scale_radius", lens["r_s"]},
                          {"v_disp", lens.speed_for(4 * lens["kappa_s"] * lens["r_s"])}})};
}

Potentials from_shear_or_sheet(const Translation& lens) {
  return {lens.potential(14, std::atan2(lens["gamma2"], lens["gamma1"]) / radians(2),
                         {{"gamma", std::hypot(lens["gamma1"], lens["gamma2"]) / lens.plane_ratio},
                          {"kappa", lens["kappa"] / lens.plane_ratio}})};
}

Potentials from_profile_1(const Translation& lens) {
  return {lens.potential(
      1, lens["angle"],
      {{"ellipticite", lens["ellipticity"]}, {"v_disp", lens.rescaled(lens["v_disp"])}})};
}

Potentials from_profile_12(const Translation& lens) {
  const auto [v_disp, r_s] = profiles::nfw_scales(lens.values, lens.universe, lens.origin.redshift);
  return {lens.potential(12, lens["angle"],
                         {{"ellipticite", lens["ellipticity"]},
                          {"scale_radius", r_s},
                          {"v_disp", lens.rescaled(v_disp)}})};
}

Potentials from_profile_14(const Translation& lens) {
  const double factor = lens.own_ratio / lens.plane_ratio;
  return {lens.potential(14, lens["angle"],
                         {{"gamma", factor * lens["gamma"]}, {"kappa", factor * lens["kappa"]}})};
}

const std::map<std::string, Potentials (*)(const Translation&)>& translators() {
  static const std::map<std::string, Potentials (*)(const Translation&)> table{
      {"dpie", from_dpie},
      {"members", from_members},
      {"sis", from_isothermal},
      {"sie", from_isothermal},
      {"nfw", from_nfw},
      {"shear", from_shear_or_sheet},
      {"convergence", from_shear_or_sheet},
      {"lenstool_isothermal", from_profile_1},
      {"lenstool_nfw", from_profile_12},
      {"lenstool_shear", from_profile_14}};
  return table;
}

void move_to_lenstool_frame(const ModelFrame& frame, ParContents& contents) {
  const SkyProjection own{contents.reference.value_or(SkyPoint()), SkyProjection::Kind::lenstool};
  if (!contents.reference || frame.projection == own) {
    return;
  }
  for (ParPotential& potential : contents.potentials) {
    const SkyPoint sky = frame.sky_of(potential.centre);
    potential.centre = own.position_of(sky);
    potential.angle = frame.axes_at(sky).transposed().turn(potential.angle);
  }
}

void add_images(const Scene& scene, ConstValues point, ParContents& contents) {
  Vector errors;
  for (const ListedSystem& system : scene.positions->systems) {
    for (const ListedImage& image : system.images) {
      errors.push_back(image.sigma);
    }
    if (!system.section.empty()) {
      const std::string& id = system.images.front().name;
      contents.redshifts.emplace_back(
          lower(system_of_image(id)) == lower(system.name) ? id : system.name,
          scene.parameters.of(system.section, point).at("redshift"));
    }
  }
  contents.weights_mean = scene.positions->weights_mean;
  if (std::ranges::min(errors) == std::ranges::max(errors)) {
    contents.sigma = errors.front();
  }
}

/// As far as the job's own grid reaches from the file's reference.
double reach_of(const Job& job, std::optional<SkyPoint> reference) {
  const Grid& grid = job.scene.first().observation.grid;
  const Point middle = job.scene.first().placement({});
  const Point origin = reference ? job.geometry->frame.position_of(*reference) : Point();
  return std::ceil(std::hypot(middle.x - origin.x, middle.y - origin.y) +
                   grid.pixel_scale * std::hypot(grid.size.nx, grid.size.ny) / 2);
}

}  // namespace

std::optional<std::string> lenstool_obstacle(const Job& job) {
  for (const LensComponent& lens : job.scene.lenses) {
    if (!translators().contains(lens.model.name)) {
      return text("the model ", lens.model.name, " of [", lens.section,
                  "] is none of the Lenstool profiles that are written");
    }
  }
  if (has_several_planes(job.scene) &&
      std::ranges::any_of(job.scene.planes->places, [](const auto& lens) {
        return lens.second.plane > 0 && !lens.second.is_seen;
      })) {
    return "Lenstool places a lens behind another where it is seen";
  }
  const double plane = job.geometry ? plane_redshift(job) : 0;
  if (plane == 0 || job.geometry->reference_redshift <= plane) {
    return "Lenstool needs the redshifts of the lens and of a source behind it";
  }
  return std::nullopt;
}

std::string lenstool_text(const Job& job, ConstValues point, std::optional<double> chi2) {
  require(!lenstool_obstacle(job), "a lens that Lenstool can express");
  const Geometry& geometry = *job.geometry;
  const Scene& scene = job.scene;
  ParContents contents{{text(" Written by lenstile ", LENSTILE_VERSION)},
                       geometry.lenstool_reference,
                       geometry.universe,
                       plane_redshift(job)};
  if (chi2 && !scene.missing_mass) {
    contents.comments.push_back(text("Chi2pos: ", *chi2));
  }
  if (scene.missing_mass) {
    contents.comments.emplace_back(
        " This is the smooth part alone. The fit's missing mass is not in it, so it misses the "
        "images; best.ini has the whole lens.");
  }
  if (!contents.reference && geometry.frame.on_sky()) {
    contents.reference =
        geometry.frame.projection ? geometry.frame.projection->centre : geometry.frame.sky_of({});
  }
  const double plane_ratio =
      geometry.universe.distance_ratio(contents.lens_redshift, geometry.reference_redshift);
  for (const auto& [section, model, distance_ratio] : scene.lenses) {
    const Arguments values = scene.parameters.of(section, point);
    const Planes::Plane plane = has_several_planes(scene)
                                    ? scene.planes->planes[scene.planes->plane_of(section)]
                                    : Planes::Plane{contents.lens_redshift, plane_ratio};
    for (ParPotential& potential :
         translators().at(model.name)({values, geometry.lenses.at(section), geometry.universe,
                                       distance_ratio, plane.unit_ratio})) {
      potential.redshift = plane.redshift;
      potential.name = section.substr(section.rfind('.') + 1) + potential.name;
      contents.potentials.push_back(std::move(potential));
    }
  }
  move_to_lenstool_frame(geometry.frame, contents);
  if (scene.positions) {
    add_images(scene, point, contents);
  }
  contents.reach = reach_of(job, contents.reference);
  return par_text(contents);
}

}  // namespace lenstile
