#include "cli/search_monitor.hpp"
#include "lenstile/core/interrupt.hpp"

namespace lenstile {
namespace {

/// On one group, so that the result does not depend on how many groups there are.
void write_best(CommandRun& run, const Config& config, const Communicator& group,
                const LensFit& fit, const Evaluations& evaluations) {
  Scene scene = run.job.scene;
  for (std::size_t k = 0; k < fit.grids.size(); ++k) {
    scene.sources[k].grid = GridRequest::exactly(fit.grids[k]);
  }
  const Reconstruction result =
      invert(group, scene, fit.best.point, run.job.solver, run.job.rescale_noise);
  ResultWriter(group, run.directory, run.job).reconstruction(result, &evaluations);
  if (!group.is_root()) {
    return;
  }

  Warnings warnings = fit.warnings;
  const Vector errors = summarise_fit(scene.parameters, fit, run.summary, warnings);
  run.summary.add_parameters(scene, fit.best.point);
  run.summary.add_reconstruction(result);
  write_durably(run.directory.stage("best.ini"), best_config(config, scene, fit).to_ini());
  if (!fit.chains.empty()) {
    write_chains(run.directory, scene.parameters, fit.chains);
  }
  for (std::size_t i = 0; i < errors.size(); ++i) {
    const FreeParameter& parameter = scene.parameters.free()[i];
    run.log.say(parameter.name, " = ", parameter.value(fit.best.point[i]),
                errors[i] > 0 ? text(" +- ", errors[i]) : "");
  }
  run.log.describe(result);
  run.log.warn(warnings);
  run.log.warn(result.warnings);
}

void search(const std::string& command, const Invocation& invocation, const Communicator& comm) {
  const StopOnSignals signals;
  const Config& config = invocation.config;
  CommandRun run(command, invocation, comm, Purpose::search,
                 {"model.fits", "residual.fits", "light.fits", "result.h5"});
  const Parameters& parameters = run.job.scene.parameters;
  if (parameters.searched().free_axes().empty()) {
    refuse(
        "nothing to search: give a lens parameter a prior such as uniform(0.5, 2), or use invert");
  }
  SearchOptions options = load_search_options(config);
  const SamplerOptions sampler = load_sampler_options(config);
  SearchMonitor monitor(run, invocation, options, sampler);
  options.version = monitor.search_version();
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);

  const GroupSizes groups = monitor.groups();
  TaskPool pool(comm, groups.swarm);
  Evaluator evaluator(pool, monitor.take_journal(),
                      [&](const Evaluator& progress) { monitor.after_step(progress); });
  std::optional<TaskPool> wide_pool;
  if (groups.polish != groups.swarm) {
    evaluator.set_wide_pool(wide_pool.emplace(comm, groups.polish));
  }
  const Stopwatch watch;
  const LensFit fit = fit_lens(evaluator, run.job.scene, options,
                               command == "sample" ? std::optional(sampler) : std::nullopt);
  monitor.finish(evaluator);
  const Evaluations evaluations = evaluations_of(parameters, evaluator.journal());
  run.summary.set("seconds.search", watch.seconds());
  run.summary.set_count("evaluations", static_cast<double>(evaluations.objective.size()));
  run.summary.set_count("search.group_size", groups.swarm);
  run.summary.set_count("search.polish_group_size", groups.polish);
  run.summary.add_tallies(comm, tallies());

  comm.agree([&] {
    if (evaluator.pool().in_first_group()) {
      write_best(run, config, evaluator.pool().group(), fit, evaluations);
    }
  });
  run.finish();
}

}  // namespace

void fit_command(const Invocation& invocation, const Communicator& comm) {
  search("fit", invocation, comm);
}

void sample_command(const Invocation& invocation, const Communicator& comm) {
  search("sample", invocation, comm);
}

}  // namespace lenstile
