#include "cli/run.hpp"

namespace lenstile {

void invert_command(const Invocation& invocation, const Communicator& comm) {
  CommandRun run("invert", invocation, comm, Purpose::invert, {"result.h5"});
  const Job& job = run.job;
  run.log.describe(job);
  run.log.warn(job.warnings);
  if (!job.scene.has_pixels()) {
    run.report_lens({});
    ResultWriter(comm, run.directory, job).lens_alone({}, nullptr);
    return run.finish();
  }
  const Reconstruction result =
      invert(comm, job.scene, fit_light(comm, job.scene), job.solver, job.rescale_noise);
  run.log.describe(result);
  run.log.warn(result.warnings);
  run.report_lens(result.point, {.points = result.point_figures});
  run.summary.add_reconstruction(job.scene, result);
  run.summary.add_tallies(comm, result.solution.tallies);
  ResultWriter(comm, run.directory, job).reconstruction(result, nullptr);
  run.finish();
}

}  // namespace lenstile
