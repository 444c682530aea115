#include "cli/resumable_fit.hpp"
#include "cli/write_fit.hpp"
#include "cli/write_posterior_maps.hpp"
#include "cli/write_scan.hpp"
#include "fit/model_evidence.hpp"
#include "io/chain_files.hpp"
#include "lenstile/core/interrupt.hpp"
#include "parallel/failure.hpp"

namespace lenstile {
namespace {

void search(const std::string& command, const Invocation& invocation, const Communicator& comm) {
  const StopOnSignals signals;
  const Config& config = invocation.config;
  const bool scans = command == "scan";
  Words products{"model.fits", "residual.fits", "light.fits", "result.h5", "best.par"};
  if (scans) {
    products.insert(products.end(), {"scan.fits", "scan_limit.fits"});
  }
  if (command == "sample") {
    std::ranges::move(posterior_map_names(), std::back_inserter(products));
  }
  CommandRun run(command, invocation, comm, Purpose::search, products);
  if (scans && (!run.job.scene.has_gridless_source() ||
                run.job.scene.sources.front().kind != SourceKind::adaptive)) {
    refuse("source.kind: scan needs one galaxy's pixels and an adaptive source");
  }
  const Parameters& parameters = run.job.scene.parameters;
  if (parameters.searched().free_axes().empty() && !run.job.scene.positions) {
    refuse(
        "nothing to search: give a lens parameter a prior such as uniform(0.5, 2), or use invert");
  }
  SearchOptions options = load_search_options(config);
  const SamplerOptions sampler = load_sampler_options(config);
  const int map_samples = config.count("sample.map_samples");
  SearchMonitor monitor(run, invocation, options, sampler);
  options.version = monitor.checkpoint().search_version;
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);

  const GroupSizes groups = monitor.checkpoint().groups;
  ResumableFit resumable(run, monitor, options);
  const Stopwatch watch;
  Plan plan = plan_fit(run.job.scene, options);
  if (scans) {
    std::ranges::move(scan_stages(run.job.scene), std::back_inserter(plan.stages));
  }
  monitor.progress() = Progress(run.job.scene, plan.stages, command == "sample");
  const FitState state = resumable.fit(plan);
  Samples samples = command == "sample" ? resumable.sample(plan, state, config) : Samples();
  LensFit fit = result_of(run.job.scene, state, std::move(samples.chains));
  if (!fit.chains.empty()) {
    summarise_convergence(parameters, samples.convergence, run.summary, fit.warnings);
  }
  const LogEvidence evidence = model_evidence(state, samples.evidence);
  run.summary.set("model_evidence", evidence.value);
  run.summary.set("model_evidence_error", evidence.error);
  if (command == "sample" && !samples.evidence && std::isfinite(evidence.value)) {
    run.log.note(
        "the chains are too short to refine model_evidence, or were begun by another version");
  }
  run.summary.set("seconds.search", watch.seconds());
  const ChainFiles chain_files(comm, run.directory, parameters, fit.chains);
  monitor.finish([&] { chain_files.write(run.summary); });
  run.summary.set_count("search.group_size", groups.swarm);
  run.summary.set_count("search.polish_group_size", groups.polish);
  run.summary.add_tallies(comm, tallies());

  const TaskPool& pool = resumable.wide_pool();
  run_on_group(comm, pool.group(), pool.in_first_group(), [&] {
    write_fit(run, config, pool.group(), plan, state, fit, monitor.checkpoint());
  });
  if (!fit.chains.empty()) {
    write_posterior_maps(run, fit.chains, map_samples);
  }
  if (scans) {
    comm.on_root([&] { write_scan(run, SubhaloScan::of(state)); });
  }
  run.finish();
}

}  // namespace

void fit_command(const Invocation& invocation, const Communicator& comm) {
  search("fit", invocation, comm);
}

void scan_command(const Invocation& invocation, const Communicator& comm) {
  search("scan", invocation, comm);
}

void sample_command(const Invocation& invocation, const Communicator& comm) {
  search("sample", invocation, comm);
}

}  // namespace lenstile
