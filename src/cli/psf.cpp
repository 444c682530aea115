#include "cli/run.hpp"

namespace lenstile {

void psf_command(const Invocation& invocation, const Communicator& comm) {
  CommandRun run("psf", invocation, comm, Purpose::psf, {"result.h5"});
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
  ResultWriter(comm, run.directory, run.job).psfs_alone();
  run.finish();
}

}  // namespace lenstile
