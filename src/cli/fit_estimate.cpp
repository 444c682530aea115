#include "cli/fit_estimate.hpp"

#include "data/exposures.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/model/fit.hpp"
#include "light/clump.hpp"
#include "likelihood/image_systems.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// MPI, PETSc and HDF5 take this much before any work.
constexpr double base_megabytes = 60;

/// The best of enough runs to outlast a passing load.
double least_seconds(const std::function<void()>& job) {
  constexpr double patience = 0.3;
  double least = HUGE_VAL;
  for (const Stopwatch all; all.seconds() < patience;) {
    const Stopwatch watch;
    job();
    least = std::min(least, watch.seconds());
  }
  return least;
}

/// Processors differ several times over. So a fit's time is counted in runs of a small job that has
/// its mix of work: a profile on many rays, and a product of matrices.
double yardstick_seconds() {
  const std::vector<Point> places(50000, {1, 2});
  Matrix tall(1000, 200);
  std::ranges::fill(tall.values, 1);
  return least_seconds([&] {
    Clump().log_derivatives(places);
    gram(tall);
  });
}

/// With its Jacobian, among the listed images and under the lens at the priors' centre.
double seconds_a_ray(const Scene& scene) {
  Bundle rays;
  while (rays.size() < 1000) {
    for (const ListedSystem& system : scene.positions->systems) {
      for (const ListedImage& image : system.images) {
        rays.add(image.position, {});
      }
    }
  }
  const Tracer tracer = tracer_at(scene, scene.parameters.domain().centre());
  return least_seconds([&] { tracer.focus(rays); }) / static_cast<double>(rays.size());
}

/// The ranks share the search, and the root alone looks for every image of each system.
double positions_seconds(const Scene& scene, int ranks) {
  const auto axes = static_cast<double>(scene.parameters.searched().free_axes().size());
  double rays = 0;
  for (const ListedSystem& system : scene.positions->systems) {
    rays += 8e4 + 300 * axes * static_cast<double>(system.images.size()) / ranks;
  }
  return 0.2 + rays * seconds_a_ray(scene);
}

double used_pixels(const Scene& scene) {
  double pixels = 0;
  for (const Exposure& exposure : scene.exposures) {
    pixels += exposure.observation.used;
  }
  return pixels;
}

/// The arcs' pixels are not known before the lens is, so each source counts as a typical one. Those
/// of a cluster's field are larger than those of a galaxy's.
FitEstimate of_tied_sources(const Scene& scene, int ranks) {
  FitEstimate estimate{0, 2 * base_megabytes + used_pixels(scene) / 6000};
  const double a_source = (2500 + std::min(used_pixels(scene), 1e6) / 400) / std::sqrt(ranks);
  double yardsticks = 0;
  for (const SourcePlane& source : scene.sources) {
    yardsticks += source.corrections == Corrections::none ? a_source : 2.75 * a_source;
    estimate.megabytes += 60;
  }
  estimate.seconds = yardsticks * yardstick_seconds() + positions_seconds(scene, ranks);
  return estimate;
}

/// The search is binned, and the splines are limited in number, so part of it is fixed.
FitEstimate of_galaxy(const Scene& scene, int ranks) {
  const double rays = used_pixels(scene) * scene.supersample * scene.supersample;
  const auto bands = static_cast<double>(scene.bands.size());
  const double shared = 0.3 + 0.7 / std::min<double>(ranks, 4 * bands);
  const double splines = scene.sources.front().kind == SourceKind::adaptive ? 1 : 0.6;
  const double yardsticks = 2500 * bands + rays / 10;
  return {shared * splines * yardsticks * yardstick_seconds(),
          base_megabytes + 100 * bands + rays / 400};
}

}  // namespace

FitEstimate estimate_fit(const Job& job, int ranks) {
  const Scene& scene = job.scene;
  if (!scene.has_pixels()) {
    return {positions_seconds(scene, ranks), 1.5 * base_megabytes};
  }
  return scene.has_tied_sources() ? of_tied_sources(scene, ranks) : of_galaxy(scene, ranks);
}

double grid_fit_seconds(const Scene& scene, const SearchOptions& search,
                        double seconds_an_iteration) {
  const double binning = search.coarse_to_fine ? coarsest_binning(scene.first().observation) : 1;
  const double swarm = 12.0 * search.global.particles * std::min(search.global.generations, 200) /
                       std::pow(binning * scene.supersample, search.coarse_to_fine ? 1.7 : 0);
  const double an_axis =
      350 + (search.follow_valley.value_or(true) ? 600 : 0) + (search.envelope == 0 ? 0 : 1200);
  return seconds_an_iteration *
         (swarm + an_axis * static_cast<double>(scene.parameters.free().size()));
}

/// A fit holds Lanczos vectors, and a column of the Jacobian for each parameter.
double grid_fit_megabytes(const Scene& scene, int ranks) {
  const auto axes = static_cast<double>(scene.parameters.free().size());
  return axes > 0 ? (40 + 4 * axes) * sizeof(double) * used_pixels(scene) / ranks / 1e6 : 0;
}

}  // namespace lenstile
