#include "cli/write_fit.hpp"

#include "fit/noise.hpp"
#include "io/lenstool_output.hpp"

namespace lenstile {
namespace {

Reconstruction reconstruct_best(const Job& job, const Communicator& group, const Plan& plan,
                                const FitState& state, const LensFit& fit) {
  if (plan.reconstruct) {
    Reconstruction result = plan.reconstruct(group, state);
    settle_noise(result, job.rescale_noise);
    return result;
  }
  Scene scene = job.scene;
  for (std::size_t k = 0; k < fit.grids.size(); ++k) {
    scene.sources[k].grid = GridRequest::exactly(fit.grids[k]);
  }
  return invert(group, scene, fit.best.point, job.solver, job.rescale_noise);
}

void report_fit(CommandRun& run, const Config& config, const FitState& state, const LensFit& fit,
                const std::optional<Reconstruction>& result) {
  const Scene& scene = run.job.scene;
  Warnings warnings = fit.warnings;
  const Vector errors = summarise_fit(scene.parameters, fit, run.summary, warnings);
  write_durably(run.directory.stage("best.ini"), best_config(config, run.job, fit).to_ini());
  if (!fit.chains.empty()) {
    write_chains(run.directory, scene.parameters, fit.chains);
  }
  for (std::size_t i = 0; i < errors.size(); ++i) {
    const FreeParameter& parameter = scene.parameters.free()[i];
    run.log.say(parameter.name, " = ", parameter.value(fit.best.point[i]),
                errors[i] > 0 ? text(" +- ", errors[i]) : "");
  }
  const std::optional<double> positions_chi2 = run.report_lens(fit.best.point);
  if (!lenstool_obstacle(run.job)) {
    write_durably(run.directory.stage("best.par"),
                  lenstool_text(run.job, fit.best.point, positions_chi2));
  }
  if (scene.positions) {
    run.summary.set("positions.error_scale", state.position_scale);
  }
  if (result) {
    run.summary.add_reconstruction(*result);
    run.log.describe(*result);
    warnings.insert(warnings.end(), result->warnings.begin(), result->warnings.end());
  }
  run.log.warn(warnings);
}

}  // namespace

void write_fit(CommandRun& run, const Config& config, const Communicator& group, const Plan& plan,
               const FitState& state, const LensFit& fit, const Evaluations& evaluations) {
  const Scene& scene = run.job.scene;
  ResultWriter writer(group, run.directory, run.job);
  std::optional<Reconstruction> result;
  if (scene.has_pixels()) {
    result = reconstruct_best(run.job, group, plan, state, fit);
    writer.reconstruction(*result, &evaluations);
  } else {
    writer.lens_alone(fit.best.point, &evaluations);
  }
  group.on_root([&] { report_fit(run, config, state, fit, result); });
}

}  // namespace lenstile
