#include "fit/estimate.hpp"

#include <numbers>

#include "core/tuning.hpp"
#include "fit/imaging/band_model.hpp"
#include "lenstile/core/tally.hpp"
#include "likelihood/imaging/clump_axes.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {
namespace {

/// A polish, and one more to see that it has settled.
constexpr double fewest_rounds = 2;

/// Of one step of a descent. The first makes what the term keeps, and is not timed.
double step_seconds(Term& term, const Domain& domain, Vector point) {
  TaskPool alone(Communicator::self(), 1);
  term.evaluate(point);
  for (const std::size_t axis : domain.free_axes()) {
    point[axis] += 1e-3;
  }
  const Stopwatch watch;
  term.linearise(alone, domain, point);
  return watch.seconds();
}

double pixels_in_use(const Scene& scene) {
  double pixels = 0;
  for (const Exposure& exposure : scene.exposures) {
    pixels += exposure.observation.used;
  }
  return pixels;
}

double swarm_values(const GlobalOptions& options, double most_generations) {
  return options.particles * std::min<double>(options.generations, most_generations);
}

double free_axes_of(const Domain& domain) {
  return std::max(1.0, static_cast<double>(domain.free_axes().size()));
}

/// The arcs' pixels are not known before the lens is, so each listed image counts as the outline
/// that its source starts with.
double rays_on_arcs(const Scene& scene) {
  double rays = 0;
  for (const SourcePlane& source : scene.sources) {
    const ListedSystem& system = scene.positions->systems[source.system.value_or(0)];
    const double radius =
        tuning.arcs.first_outline * scene.supersample / scene.first().observation.grid.pixel_scale;
    rays += std::numbers::pi * radius * radius * static_cast<double>(system.images.size());
  }
  return rays * static_cast<double>(scene.bands.size());
}

/// In steps on the listed images. A value costs as much as one axis of a step.
double cluster_seconds(const Scene& scene, const SearchOptions& search) {
  const Vector centre = scene.parameters.domain().centre();
  const Domain domain = lensing_domain(scene.parameters, centre);
  PositionsTerm term(scene, Miss::linear);
  double images = 0;
  for (const ListedSystem& system : term.systems()) {
    images += static_cast<double>(system.images.size());
  }
  constexpr Tuning::Positions positions = tuning.positions;
  double steps = swarm_values(search.global, positions.swarm_generations) / free_axes_of(domain) +
                 positions.fewest_batches * positions.starts_a_batch * positions.most_steps;
  if (scene.has_tied_sources()) {
    steps +=
        fewest_rounds * (search.polish ? tuning.arcs.most_steps : 1) * rays_on_arcs(scene) / images;
  }
  return steps * step_seconds(term, domain, centre);
}

/// In steps on the first band's pixels, under a source of clumps. Binned pixels count by their
/// rays.
double galaxy_seconds(const Scene& scene, const SearchOptions& search) {
  constexpr Tuning::Search finding = tuning.search;
  constexpr Tuning::Source source = tuning.source;
  const Observation& seen = scene.first().observation;
  const ClumpAxes clumps(scene);
  FitState state = first_state(scene);
  Vector& point = state.basins.front().point;
  for (int k = 0; k < finding.most_clumps; ++k) {
    point = clumps.with_clump(point, seen.grid.centre, (k + 1) * seen.grid.pixel_scale);
  }
  const Domain domain = clumps.extended(lensing_domain(scene.parameters, state.light_point), point);
  BandModel band(scene, 0, Crew(Communicator::self()));
  const double step =
      step_seconds(*band.term(state, blank_adaptation(scene, state, 0)), domain, point);

  // There are two rounds of swarms, and each start is settled and grown under two weights.
  const double values = 2 * finding.most_seeds *
                        (swarm_values(search.global, finding.swarm_generations) + finding.draws);
  const double descents = 2 * (finding.most_starts + finding.most_grown * finding.most_clumps);
  const double binned = values / free_axes_of(domain) + descents * finding.most_steps;
  const double rays = pixels_in_use(scene) / static_cast<double>(scene.bands.size()) *
                      scene.supersample * scene.supersample;
  const double rounds = search.polish ? fewest_rounds * source.final_steps : 0;
  return step * (binned * std::min(seen.used, finding.most_pixels) / rays +
                 finding.most_basins * (source.clump_steps + source.rough_steps) +
                 static_cast<double>(scene.bands.size()) * (source.rough_steps + rounds));
}

}  // namespace

double fit_seconds(const Scene& scene, const SearchOptions& search, int ranks) {
  return (scene.has_gridless_source() ? galaxy_seconds(scene, search)
                                      : cluster_seconds(scene, search)) /
         ranks;
}

/// A value is one solve, and a step of a polish is one for each axis.
double grid_fit_products(const Scene& scene, const SearchOptions& search) {
  constexpr Tuning::GridFit grid = tuning.grid;
  const int coarsening =
      search.coarse_to_fine ? coarsest_binning(scene.first().observation) * scene.supersample : 1;
  const double axes = free_axes_of(scene.parameters.searched());
  const double binned = swarm_values(search.global, HUGE_VAL) + axes * grid.rough_steps;
  const double steps = search.polish ? grid.fine_steps + grid.final_steps : 1;
  return search.iterations * (binned / (coarsening * coarsening) + axes * steps);
}

/// The sizes are from the runs of benchmarks/estimates.py.
double fit_megabytes(const Scene& scene, int ranks) {
  // MPI, PETSc and HDF5 take this much before any work.
  constexpr double base = 60;
  if (!scene.has_pixels()) {
    return 1.5 * base;
  }
  const double pixels = pixels_in_use(scene);
  if (scene.has_tied_sources()) {
    return 2 * base + pixels / 6000 + 60 * static_cast<double>(scene.sources.size());
  }
  if (scene.has_gridless_source()) {
    return base + 100 * static_cast<double>(scene.bands.size()) +
           pixels * scene.supersample * scene.supersample / 400;
  }
  // A fit holds Lanczos vectors, and a column of the Jacobian for each parameter.
  const auto axes = static_cast<double>(scene.parameters.free().size());
  return axes > 0 ? (40 + 4 * axes) * sizeof(double) * pixels / ranks / 1e6 : 0;
}

}  // namespace lenstile
