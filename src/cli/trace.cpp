#include "cli/run.hpp"
#include "io/maps.hpp"
#include "lenstile/parallel/partition.hpp"
#include "likelihood/scene_maps.hpp"

namespace lenstile {

void trace_command(const Invocation& invocation, const Communicator& comm) {
  Words products;
  comm.agree([&] {
    products = map_file_names(invocation.config, split("alpha_x alpha_y kappa magnification"));
  });
  CommandRun run("trace", invocation, comm, Purpose::trace, products);
  std::vector<MapSource> sources;
  comm.agree([&] { sources = load_map_sources(invocation.config, run.job); });
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
  const Scene& scene = run.job.scene;
  const Grid& grid = scene.first().observation.grid;
  const Rect own = partition(Rect::of(grid.size), comm.size())[comm.rank()];
  ResultWriter writer(comm, run.directory, run.job);
  for (const MapSource& source : sources) {
    const auto [alpha, distortions] = map_scene(scene, {}, source.depth, own);
    writer.map("alpha_x", source, alpha.x, "arcsec");
    writer.map("alpha_y", source, alpha.y, "arcsec");
    writer.map("kappa", source, distortions.kappa);
    writer.map("magnification", source, distortions.magnification);
  }
  run.report_lens({});
  run.finish();
}

}  // namespace lenstile
