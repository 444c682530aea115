#include "io/memory_check.hpp"

#include "core/memory_limit.hpp"
#include "data/exposures.hpp"

namespace lenstile {
namespace {

double bytes_of_one_copy(const Scene& scene) {
  const double rays = scene.supersample * scene.supersample;
  double pixels = 0;
  for (const Exposure& exposure : scene.exposures) {
    pixels += static_cast<double>(exposure.observation.active.count());
  }
  // A galaxy's light is held in a few hundred dense columns, a few times over.
  return pixels * ((scene.has_gridless_source() ? 11000 : 80) + 60 * rays) +
         60 * given_source_pixels(scene);
}

double rounded_gigabytes(double bytes) { return std::round(bytes / 1e7) / 100; }

}  // namespace

double given_source_pixels(const Scene& scene) {
  double total = 0;
  for (const SourcePlane& source : scene.sources) {
    total += static_cast<double>(source.grid.size.value_or(Size()).count());
  }
  return total;
}

void check_memory(const Communicator& comm, const Config& config, const Scene& scene,
                  int group_size) {
  // Tied sources hold only their arcs, whose pixels are not known yet.
  if (scene.has_tied_sources()) {
    return;
  }
  const int neighbours = comm.ranks_on_this_node();
  comm.agree([&] {
    const double needed =
        neighbours * bytes_of_one_copy(scene) / (scene.has_gridless_source() ? 1 : group_size);
    const double granted = cgroup_memory_limit();
    const double limit = std::min(granted, installed_memory_bytes());
    if (needed > limit || given_source_pixels(scene) > 2e9) {
      config.fail("image.supersample", "an image of ", scene.first().observation.active.size(),
                  " at supersample ", scene.supersample, " with ", given_source_pixels(scene),
                  " source pixels needs about ", rounded_gigabytes(needed), " GB for the ",
                  neighbours, " rank(s) on a node, and ",
                  granted == limit ? "the job is allowed " : "this node has ",
                  rounded_gigabytes(limit),
                  group_size < comm.size() ? "; a larger search.group_size shares it out" : "");
    }
  });
}

}  // namespace lenstile
