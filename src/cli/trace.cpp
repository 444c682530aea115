#include "cli/write_maps.hpp"

namespace lenstile {

void trace_command(const Invocation& invocation, const Communicator& comm) {
  Words products;
  comm.agree([&] {
    products = lens_map_names(invocation.config);
    std::ranges::move(curve_names(invocation.config), std::back_inserter(products));
  });
  CommandRun run("trace", invocation, comm, Purpose::trace, products);
  std::vector<MapSource> sources;
  comm.agree([&] { sources = load_map_sources(invocation.config, run.job); });
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
  for (const MapSource& source : sources) {
    write_maps(run, run.job.scene, {}, source);
  }
  run.report_lens({});
  run.finish();
}

}  // namespace lenstile
