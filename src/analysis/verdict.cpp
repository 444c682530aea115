#include "analysis/verdict.hpp"

#include <array>

#include "core/points.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/band_model.hpp"
#include "fit/missing_mass.hpp"
#include "likelihood/image_report.hpp"
#include "likelihood/main_lens.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {
namespace {

using Checks = std::vector<Check>;

Check at_least(std::string name, std::string what, double figure, double limit, std::string advice,
               Grade penalty = Grade::doubtful) {
  return {std::move(name), std::move(what), figure, limit, false, std::move(advice), penalty};
}

Check at_most(std::string name, std::string what, double figure, double limit, std::string advice,
              Grade penalty = Grade::doubtful) {
  return {std::move(name), std::move(what), figure, limit, true, std::move(advice), penalty};
}

void check_pixels(const Scene& scene, const ArcFigures& arcs, Checks& checks) {
  checks.push_back(at_least("arcs", "the arcs' S/N", arcs.signal, 10,
                            "check that the mask takes in the arcs, and that this is a lens",
                            Grade::failed));
  checks.push_back(at_most(
      "solver", "the number of solves for the source that did not converge", arcs.converged ? 0 : 1,
      0, "raise solver.iterations, or check the noise map for values that are far too small"));
  // The deflections that were mapped are those of the first source.
  if (scene.sources.size() == 1 && !scene.has_tied_sources()) {
    checks.push_back(at_least("counter_image", "the S/N of the counter-images", arcs.odd_signal, 8,
                              "look for one in the data less the light; widen the mask to take it "
                              "in, or list the images under [positions]",
                              // A search finds 3σ or 4σ somewhere in pure noise.
                              arcs.odd_signal < 5 ? Grade::failed : Grade::doubtful));
    checks.push_back(at_least(
        "multiple_images", "the share of the arcs that is multiply imaged", arcs.multiple_share,
        0.6, "the source may be copying a neighbour; leave that out with image.exclude"));
    checks.push_back(at_most("unseen_image",
                             "the S/N by which the data outside the mask lack the model's arcs",
                             arcs.lack_outside, 5,
                             "the lens makes an image that is not there; widen image.mask_radius "
                             "to take that place in"));
    checks.push_back(at_most("images_agree", "the share by which an image differs from its model",
                             arcs.mismatch, 0.15,
                             "the images do not land on each other; free the slope or the shear, "
                             "or add a nearby galaxy's mass"));
  }
  if (scene.exposures.size() > scene.bands.size()) {
    checks.push_back(at_most("exposures_agree",
                             "the share by which an exposure's brightness differs from its band's",
                             arcs.gain_error, 0.03,
                             "look at each residual; check that they are of one filter, and give "
                             "image.NAME.flux_scale or offset_x and offset_y"));
  }
  checks.push_back(at_most(
      "residual", "the residual's power on the arcs over that off them", arcs.structure, 1.6,
      scene.has_tied_sources()
          ? "look at arcs.png; check the PSF and the members' light, or free more of the lens"
      : scene.points
          ? "look at the residual; if it is round the point images, try another PSF; if not, free "
            "the "
            "slope or add a nearby galaxy's mass"
          : "look at the residual; check the PSF, free the slope, add a nearby galaxy's mass, or "
            "give a quasar a [point.NAME]"));
  // Noise that was resampled onto pixels three times as fine gives up to nine.
  checks.push_back(at_most("smooth_residual",
                           "the residual's power in 9x9 pixels over that of white noise",
                           arcs.correlation, 18,
                           "light is left that the model lacks; add a [light] section, or leave it "
                           "out with image.exclude"));
}

/// Whether a used pixel lies there.
bool is_observed(const Scene& scene, Point place) {
  return std::ranges::any_of(scene.exposures, [&](const Exposure& exposure) {
    const Observation& seen = exposure.observation;
    const Point at = exposure.to_grid(place);
    const auto x = static_cast<int>(std::lround(seen.grid.column_of(at.x)));
    const auto y = static_cast<int>(std::lround(seen.grid.row_of(at.y)));
    return seen.active.contains(x, y) && seen.read({x, y, x + 1, y + 1}).weight.values.front() > 0;
  });
}

void check_points(const Scene& scene, const FitState& state, const ImageReport& report,
                  const Reconstruction::PointFigures& fitted, Checks& checks) {
  double extra = 0;
  double faintest = HUGE_VAL;
  std::size_t image = 0;
  const std::vector<Point> drawn =
      PointLens(scene, point_places(scene, state)).images_at(state.best());
  for (const PointSource& source : scene.points->sources) {
    const SystemReport& system = report.systems[source.system];
    double least = HUGE_VAL;
    for (std::size_t i = 0; i < system.predicted.size(); ++i) {
      least = std::min(
          least, std::abs(system.predicted[i].value_or(LensedImage{{}, least}).magnification));
      double power = std::nan("");
      for (std::size_t n = 0; n < source.sightings.size(); ++n) {
        if (const Sighting& seen = source.sightings[n][i]; std::isfinite(seen.flux_error)) {
          // The fit's error has the PSF's, which says nothing of whether a point is there.
          const double in_fit = fitted.flux_errors.empty()
                                    ? HUGE_VAL
                                    : fitted.fluxes[n][image] / fitted.flux_errors[n][image];
          const double signal = in_fit < 3 ? in_fit
                                           : std::max(seen.flux / seen.flux_error,
                                                      std::isfinite(in_fit) ? in_fit : 0);
          power = std::fmax(power, 0) + std::pow(std::max(signal, 0.0), 2);
        }
      }
      // An image that is drawn far from where it was seen has another's light.
      const ListedImage& listed = system.listed->images[i];
      power *= length(drawn[image++] - listed.position) > 5 * listed.sigma && !fitted.fluxes.empty()
                   ? 0
                   : 1;
      faintest = std::fmin(faintest, std::sqrt(power));
    }
    for (const LensedImage& other : system.unlisted) {
      if (!scene.has_pixels() || is_observed(scene, other.position)) {
        extra = std::max(extra, std::abs(other.magnification) / least);
      }
    }
  }
  checks.push_back(at_most(
      "extra_image",
      "the flux of a point image that is not listed, over that of the faintest that is", extra, 0.2,
      "look for it where positions.png marks it, and list it; if it is not there, the lens is "
      "wrong"));
  if (scene.has_pixels()) {
    checks.push_back(at_least("point_images", "the S/N of the faintest point image", faintest, 5,
                              "check its place in point.NAME.positions, which is in arcseconds in "
                              "the frame"));
  }
  if (has_point_measurements(scene)) {
    const auto [delays, fluxes] =
        PointsTerm(scene, point_places(scene, state)).misses(state.best());
    const auto rms = [](const Vector& misses) {
      return std::sqrt(dot(misses, misses) / static_cast<double>(misses.size()));
    };
    if (!delays.empty()) {
      checks.push_back(at_most("delays", "the rms miss of the delays, in sigma", rms(delays), 2.5,
                               "check their order and signs: they are days after the first listed "
                               "image; or free the slope, or cosmology.h0"));
    }
    if (!fluxes.empty()) {
      checks.push_back(at_most("flux_ratios", "the rms miss of the flux ratios, in sigma",
                               rms(fluxes), 2.5,
                               "microlensing, dust or substructure may change them; raise "
                               "point.NAME.flux_sigma, or leave it out"));
    }
  }
}

void check_positions(const Scene& scene, const FitState& state,
                     const Reconstruction::PointFigures& fitted, Checks& checks) {
  const ImageReport report = report_images(scene, state.best(), tuning.lens_equation.rough_cells);
  checks.push_back(at_most(
      "missing_images", "the number of listed images that the lens does not make", report.missing,
      0, "check those images and their redshifts, or add the mass of a galaxy beside them"));
  checks.push_back(at_most("positions",
                           "the factor by which the errors of the positions had to be raised",
                           state.position_scale, 1.5,
                           "look for a wrong image in positions.png, or free more of the lens"));
  if (scene.points) {
    check_points(scene, state, report, fitted, checks);
  }
}

void check_predictions(const Scene& scene, const LeftOutFigures& left_out, Checks& checks) {
  const double outliers = (1 - left_out.within_95) * left_out.count;
  const double expected = 0.05 * left_out.count;
  // The images of a system miss together, so their count scatters by more than Poisson's.
  checks.push_back(
      at_most("left_out", "the number of left-out images that lie outside their 95% ellipses",
              outliers, 2 * expected + 3 * std::sqrt(expected),
              "look in positions.png for a wrong image or redshift, or add the mass of "
              "a galaxy beside those images"));
  checks.push_back(
      at_most("prediction", "the median left-out miss, as a share of the images' reach",
              left_out.median / constrained_circle(scene).second, 0.05,
              "the lens predicts little; list more images, check those that are listed, "
              "or add a halo where the map of missing mass shows one"));
}

void check_search(const Scene& scene, const FitState& state, Checks& checks) {
  const auto figure = [&](const char* name, double otherwise) {
    return state.figures.contains(name) ? state.figures.at(name) : otherwise;
  };
  checks.push_back(at_least("rival", "the lead in chi2 over the next distinct lens",
                            figure("rival", HUGE_VAL), tuning.grid.close_rival,
                            text("fit each with a prior that keeps the other out, and compare",
                                 scene.positions ? "" : "; or list the images under [positions]")));
  if (std::isfinite(figure("ring", HUGE_VAL))) {
    checks.push_back(at_least(
        "ring_galaxy", "the lead in chi2 over an unlensed ring of the galaxy's own",
        figure("ring", 0), tuning.grid.close_rival,
        "this may be a ring galaxy; only a redshift, a colour or knots that pair up can tell"));
  }
  checks.push_back(at_most("optimiser",
                           "the distance in sigma to where the optimiser would go next",
                           figure("distance_left", 0), 3,
                           "fit again with priors about this result, or with another search.seed"));
}

/// The light's shape counts only if there is light.
void check_priors(const Scene& scene, const FitState& state, bool has_light, Checks& checks) {
  const Parameters& parameters = scene.parameters;
  const Domain& domain = parameters.domain();
  const Domain searched = parameters.searched();
  std::pair<double, std::string> nearest{HUGE_VAL, "a parameter"};
  std::pair<double, std::string> farthest{-1, ""};
  for (std::size_t i = 0; i < domain.size(); ++i) {
    const Axis& axis = domain.axes[i];
    const FreeParameter& parameter = parameters.free()[i];
    if (searched.axes[i].frozen && !has_light) {
      continue;
    }
    const double at = state.best()[i];
    const bool may_be_round = parameter.name.ends_with(".q") && parameter.high == 1;
    const double margin = axis.periodic ? HUGE_VAL : std::min(at, may_be_round ? HUGE_VAL : 1 - at);
    // A loose parameter is near both ends in σ, and is not pressed against either.
    const double error =
        searched.axes[i].frozen ? 0.002 : std::min(std::sqrt(state.covariance(i, i)), 0.01);
    nearest = std::min(nearest, {margin / error, parameter.name});
    if (std::isfinite(axis.width)) {
      farthest = std::max(farthest,
                          {std::abs(domain.offset(i, axis.mean, at)) / axis.width, parameter.name});
    }
  }
  checks.push_back(at_least(
      "prior_edge", text("the distance in errors of ", nearest.second, " from its prior's edge"),
      nearest.first, 2, "widen that prior, unless the edge is physical"));
  if (farthest.first < 0) {
    return;
  }
  checks.push_back(at_most(
      "prior_tail", text("the distance in sigma of ", farthest.second, " from its prior's mean"),
      farthest.first, 4,
      "it may be making up for mass that the model lacks; add that, or widen the prior"));
}

void check_einstein_radius(const Scene& scene, const FitState& state, Checks& checks) {
  const std::vector<FreeParameter>& free = scene.parameters.free();
  const LensComponent* main = scene.has_pixels() ? main_lens(scene) : nullptr;
  std::optional<std::pair<double, double>> largest;
  for (std::size_t i = 0; i < free.size(); ++i) {
    const double value = free[i].value(state.best()[i]);
    // A group beside the galaxy may be larger, and is seldom measured.
    if (free[i].name.ends_with((main != nullptr ? main->section : "") + ".theta_e") &&
        (!largest || value > largest->first)) {
      largest = {value, free[i].derivative(state.best()[i]) * std::sqrt(state.covariance(i, i))};
    }
  }
  if (largest) {
    checks.push_back(
        at_most("einstein_radius", "the relative error of the Einstein radius",
                largest->second / largest->first, 0.04,
                "the data hardly fix the lens; narrow the priors on its centre, shape and shear"));
  }
}

/// Of each light that has a centre from the nearest mass that has one; the least.
void check_mass_on_light(const Scene& scene, ConstValues point, double radius, Checks& checks) {
  double least = HUGE_VAL;
  for (const LightComponent& light : scene.first().lights) {
    const Arguments seen = scene.parameters.of(light.section, point);
    for (const LensComponent& lens : scene.lenses) {
      if (const Arguments mass = scene.parameters.of(lens.section, point);
          seen.contains("x") && mass.contains("x") && mass.contains("q")) {
        least =
            std::min(least, std::hypot(mass.at("x") - seen.at("x"), mass.at("y") - seen.at("y")));
      }
    }
  }
  if (std::isfinite(least)) {
    checks.push_back(at_most("mass_on_light",
                             "the mass's distance from the light, as a share of the deflection",
                             least / radius, 0.12,
                             "centre the mass's prior on the light, as init does; if another "
                             "galaxy pulls it, add that one's mass"));
  }
}

}  // namespace

const char* name_of(Grade grade) {
  return std::array{"good", "doubtful", "failed"}.at(static_cast<std::size_t>(grade));
}

std::vector<Check> check_fit(const Scene& scene, const FitState& state,
                             const std::optional<ArcFigures>& arcs,
                             const LeftOutFigures& left_out) {
  Checks checks;
  if (arcs) {
    check_pixels(scene, *arcs, checks);
  }
  if (scene.positions) {
    check_positions(scene, state, arcs.value_or(ArcFigures()).points, checks);
  }
  check_search(scene, state, checks);
  // The missing mass makes up for the smooth lens, whose own parameters then say little.
  if (has_cluster_mass(scene, state)) {
    check_predictions(scene, left_out, checks);
    return checks;
  }
  const bool has_light = arcs && arcs->light_peak > 10;
  check_priors(scene, state, has_light, checks);
  check_einstein_radius(scene, state, checks);
  if (has_light) {
    check_mass_on_light(scene, state.best(), arcs->radius, checks);
  }
  if (has_light && scene.has_gridless_source()) {
    checks.push_back(at_most("light_profile", "the outward rise of the galaxy's light, in sigma",
                             arcs->light_rise, 2,
                             "the light is standing in for a ring, or cancelling one; widen the "
                             "prior on theta_e, or fit the light with model = sersic"));
  }
  return checks;
}

Grade verdict_of(const std::vector<Check>& checks) {
  Grade grade = Grade::good;
  for (const Check& check : checks) {
    grade = check.passed() ? grade : std::max(grade, check.penalty);
  }
  return grade;
}

}  // namespace lenstile
