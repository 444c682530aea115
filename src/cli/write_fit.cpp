#include "cli/write_fit.hpp"

#include <iomanip>

#include "analysis/point_errors.hpp"
#include "analysis/verdict.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/rough_view.hpp"
#include "fit/noise.hpp"
#include "io/lenstool_output.hpp"
#include "io/missing_mass_file.hpp"
#include "io/position_summary.hpp"

namespace lenstile {
namespace {

/// A source on a grid is drawn under the regulariser that it was fitted with, and is not negative,
/// unless the config chooses a solver.
Config with_fitted_solver(Config config, const Scene& scene, const FitState& state) {
  if (scene.has_gridless_source()) {
    Words numbers(state.neighbours.size());
    std::ranges::transform(state.neighbours, numbers.begin(), exact);
    config.set(scene.first().section + ".neighbours",
               numbers.empty() ? "none" : joined(numbers, " "));
    for (const Exposure& exposure : scene.exposures) {
      const std::string key = exposure.section + ".mask_radius";
      if (state.mask_radius > config.number_if_given(key).value_or(0)) {
        config.set(key, exact(state.mask_radius));
      }
    }
    config.set(scene.sources.front().section + ".kind",
               scene.sources.front().kind == SourceKind::adaptive ? "adaptive" : "sersic");
  } else if (scene.has_pixels() && !scene.has_tied_sources() && !config.given("solver.method") &&
             !config.given("solver.stop") && config.number_if_given("solver.lambda") != 0) {
    const bool is_plain =
        !config.given("solver.regularisation") && !config.number_if_given("solver.lambda");
    for (const auto& [key, value] :
         {std::pair{"solver.regularisation", is_plain ? "curvature" : "auto"},
          {"solver.non_negative", "yes"},
          {"solver.tolerance", "1e-4"}}) {
      if (!config.given(key)) {
        config.set(key, value);
      }
    }
    if (is_plain && state.envelope == 0 && state.lambda > 0) {
      config.set("solver.lambda", exact(state.lambda));
    }
    if (scene.first().observation.used > 1e5 && !config.given("solver.evidence_probes")) {
      config.set("solver.evidence_probes", "2");
    }
  }
  return config;
}

Reconstruction reconstruct_best(const Job& job, const Config& config, const Communicator& group,
                                const Plan& plan, const FitState& state, const LensFit& fit) {
  if (plan.reconstruct) {
    Reconstruction result = plan.reconstruct(group, state);
    settle_noise(result, job.rescale_noise);
    return result;
  }
  Scene scene = job.scene;
  for (std::size_t k = 0; k < fit.grids.size(); ++k) {
    scene.sources[k].grid = GridRequest::exactly(fit.grids[k]);
  }
  return invert(group, scene, fit.best.point, load_solver_options(config), job.rescale_noise);
}

LeftOutFigures report_cluster(CommandRun& run, const FitState& state) {
  const Scene& scene = run.job.scene;
  LeftOutFigures left_out =
      has_few_enough_images(scene) ? measure_left_out(scene, state) : LeftOutFigures();
  add_left_out(run.summary, scene, left_out);
  if (has_cluster_mass(scene, state)) {
    run.log.say(std::setprecision(3), "missing mass raises ln Z by ",
                state.figures.at("missing_mass_gain"), "; a left-out image is missed by ",
                left_out.median, " arcsec (median)");
  }
  return left_out;
}

/// `best` has any missing mass of the best lens.
void report_fit(CommandRun& run, const Job& best, const Config& config, const FitState& state,
                const LensFit& fit, const LensDraws& draws,
                const std::optional<Reconstruction>& result) {
  const Scene& scene = run.job.scene;
  Warnings warnings = fit.warnings;
  const Matrix covariance = summarise_fit(scene.parameters, fit, run.summary);
  write_durably(run.directory.stage("best.ini"), best_config(config, run.job, fit).to_ini());
  for (std::size_t i = 0; i < covariance.rows; ++i) {
    const FreeParameter& parameter = scene.parameters.free()[i];
    run.log.say(parameter.name, " = ", parameter.value(fit.best.point[i]),
                covariance(i, i) > 0 ? text(" +- ", std::sqrt(covariance(i, i))) : "");
  }
  const std::optional<double> positions_chi2 = run.report_lens(
      fit.best.point,
      {&best, result ? result->point_figures : Reconstruction::PointFigures(), covariance, draws,
       state.position_scale,
       point_errors(scene, state, result ? result->point_figures.places : std::vector<Point>(),
                    fit.best.point, covariance)});
  if (!lenstool_obstacle(run.job)) {
    write_durably(run.directory.stage("best.par"),
                  lenstool_text(best, fit.best.point, positions_chi2));
  }
  if (scene.positions) {
    run.summary.set("positions.error_scale", state.position_scale);
  }
  for (const auto& [centre, radius] :
       scene.neighbours ? std::vector<Neighbour>() : neighbours_of(state)) {
    run.log.note(text("a neighbour at (", centre.x, ", ", centre.y, ") is masked out to ", radius,
                      " arcsec; image.neighbours = none keeps it"));
  }
  if (state.mask_radius > 0) {
    run.summary.set("mask_radius", state.mask_radius);
    run.log.note(text("the mask is widened to ", state.mask_radius, " arcsec, to hold the arcs"));
  }
  if (state.finding_band > 0) {
    run.log.note(text("the lens was found in the band ",
                      scene.bands[static_cast<std::size_t>(state.finding_band)]));
  }
  if (result) {
    run.summary.add_reconstruction(scene, *result);
    run.log.describe(*result);
    if (const auto& points = result->point_figures; !points.fluxes.empty()) {
      run.log.note(text(
          std::setprecision(2), "the point images correct the PSF's core by ",
          100 * points.psf_error, "%, and ", 100 * points.noise_share,
          "% of their light counts as noise in the fit; the chi2 above uses your noise map alone"));
      if (std::isnan(result->magnification)) {
        run.log.note(
            "no host was found: the data cannot tell its light from that of the points and the "
            "galaxy");
      }
    }
    // A fit measures the noise's scale for itself, and its verdict says if the model is poor.
    const std::optional<std::string> remark = remark_on_noise(*result);
    for (const std::string& warning : result->warnings) {
      if (warning == remark) {
        run.log.note(warning + ", and the errors allow for it either way");
      } else {
        warnings.push_back(warning);
      }
    }
  }
  run.log.warn(warnings);
}

}  // namespace

void write_fit(CommandRun& run, const Config& given, const Communicator& group, const Plan& plan,
               const FitState& state, const LensFit& fit, const LensDraws& draws,
               const Checkpoint& checkpoint) {
  Job best = run.job;
  best.scene = with_mask(with_best_missing_mass(run.job.scene, state), state.mask_radius);
  const Scene& scene = best.scene;
  Config config = with_fitted_solver(given, scene, state);
  if (!state.missing_mass.empty()) {
    config.set("missing_mass.file", (config.path("output.directory") / missing_mass_name).string());
  }
  const Evaluations evaluations =
      group.is_root() ? evaluations_of(scene.parameters, checkpoint) : Evaluations();
  run.summary.set_count("evaluations", static_cast<double>(evaluations.objective.size()));
  ResultWriter writer(group, run.directory, best);
  std::optional<Reconstruction> result;
  std::optional<ArcFigures> arcs;
  if (scene.has_pixels()) {
    result = reconstruct_best(run.job, config, group, plan, state, fit);
    arcs = measure_arcs(group, scene, *result);
    writer.reconstruction(*result, &evaluations);
  } else {
    writer.lens_alone(fit.best.point, &evaluations);
  }
  group.on_root([&] {
    report_fit(run, best, config, state, fit, draws, result);
    const LeftOutFigures left_out = scene.positions ? report_cluster(run, state) : LeftOutFigures();
    if (scene.positions || scene.has_gridless_source()) {
      add_missing_mass(run.summary, run.job.scene, state);
    }
    if (!state.missing_mass.empty()) {
      write_missing_mass(run.directory.stage(missing_mass_name), run.job.scene, state);
    }
    run.checks = check_fit(scene, state, arcs, left_out);
  });
}

}  // namespace lenstile
