#include "cli/run.hpp"
#include "lenstile/parallel/partition.hpp"
#include "likelihood/scene_maps.hpp"

namespace lenstile {

void trace_command(const Invocation& invocation, const Communicator& comm) {
  CommandRun run("trace", invocation, comm, Purpose::trace,
                 {"alpha_x.fits", "alpha_y.fits", "kappa.fits", "magnification.fits"});
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
  const Scene& scene = run.job.scene;
  const Grid& grid = scene.first().observation.grid;
  const Rect own = partition(Rect::of(grid.size), comm.size())[comm.rank()];
  const auto [alpha, distortions] = map_scene(scene, {}, own);
  ResultWriter writer(comm, run.directory, run.job);
  writer.image("alpha_x.fits", alpha.x, "arcsec");
  writer.image("alpha_y.fits", alpha.y, "arcsec");
  writer.image("kappa.fits", distortions.kappa, "");
  writer.image("magnification.fits", distortions.magnification, "");
  run.report_lens({});
  run.finish();
}

}  // namespace lenstile
