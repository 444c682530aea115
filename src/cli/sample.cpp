#include "analysis/posterior_maps.hpp"
#include "cli/search.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {

void sample_command(const Invocation& invocation, const Communicator& comm) {
  const StopOnSignals signals;
  CommandRun run("sample", invocation, comm, Purpose::search, {});
  const int map_samples = invocation.config.count("sample.map_samples");
  Search search(run, invocation);
  search.fit();
  const LensFit fit = search.write(search.sample());

  const Scene& scene = run.job.scene;
  const Rect own =
      partition(Rect::of(scene.first().observation.grid.size), comm.size())[comm.rank()];
  const std::vector<Patch> maps = posterior_maps(scene, fit.chains, map_samples, own);
  const Words names = split("kappa_median kappa_error magnification_median magnification_error");
  for (std::size_t k = 0; k < maps.size(); ++k) {
    ResultWriter(comm, run.directory, run.job).image(names[k] + ".fits", maps[k], "");
  }
  run.finish();
}

}  // namespace lenstile
