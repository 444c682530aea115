#include "analysis/posterior_maps.hpp"
#include "cli/search.hpp"
#include "cli/write_maps.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {

void sample_command(const Invocation& invocation, const Communicator& comm) {
  const StopOnSignals signals;
  const Words stems = split("kappa_median kappa_error magnification_median magnification_error");
  Words products;
  Words tags;
  comm.agree([&] {
    products = map_file_names(invocation.config, stems);
    while (std::ssize(tags) < invocation.config.count("maps.samples")) {
      tags.push_back(text("_sample", tags.size() + 1));
      std::ranges::move(lens_map_names(invocation.config, tags.back()),
                        std::back_inserter(products));
    }
  });
  CommandRun run("sample", invocation, comm, Purpose::search, products);
  std::vector<MapSource> sources;
  comm.agree([&] { sources = load_map_sources(invocation.config, run.job); });
  const int map_samples = invocation.config.count("sample.map_samples");
  Search search(run, invocation);
  search.fit();
  const LensFit fit = search.write(search.sample());

  const Scene& scene = run.job.scene;
  const LensDraws draws = search.draws(fit, std::max<std::size_t>(map_samples, tags.size()));
  const Rect own =
      partition(Rect::of(scene.first().observation.grid.size), comm.size())[comm.rank()];
  for (const MapSource& source : sources) {
    const std::vector<Patch> maps = posterior_maps(scene, draws, source.depth, own);
    for (std::size_t k = 0; k < maps.size(); ++k) {
      ResultWriter(comm, run.directory, run.job).map(stems[k], source, maps[k]);
    }
    for (std::size_t k = 0; k < std::min(tags.size(), draws.size()); ++k) {
      const LensDraws::Lens lens = draws[k];
      write_maps(run, lens.scene, lens.point, source, tags[k]);
    }
  }
  run.finish();
}

}  // namespace lenstile
