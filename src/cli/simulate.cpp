#include "cli/run.hpp"

namespace lenstile {

void simulate_command(const Invocation& invocation, const Communicator& comm) {
  CommandRun run("simulate", invocation, comm, Purpose::simulate,
                 {"image.fits", "noiseless.fits", "psf.fits"});
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
  const Simulation simulation = simulate(comm, run.job.scene, run.job.noise);
  ResultWriter(comm, run.directory, run.job).simulation(simulation);
  run.summary.add_parameters(run.job.scene, {});
  run.summary.add_sources(simulation.sources);
  run.summary.set_text("engine", name_of(simulation.engine));
  run.summary.set("psf_error", simulation.psf_error);
  run.finish();
}

}  // namespace lenstile
