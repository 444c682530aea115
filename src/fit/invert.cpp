#include "lenstile/model/invert.hpp"

#include <numeric>

#include "core/require.hpp"
#include "fit/imaging/source_models.hpp"
#include "fit/noise.hpp"
#include "lenstile/parallel/partition.hpp"
#include "likelihood/grid/calibration.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

double total(const Communicator& comm, const Patch& patch) {
  return comm.sum(std::accumulate(patch.values.begin(), patch.values.end(), 0.0));
}

/// `model` must cover the whole image.
void render(ForwardModel& model, Reconstruction& result) {
  const Communicator& comm = model.comm();
  Vector lensed(model.data().size());
  model.imaging().apply(result.solution.source, lensed);
  result.model = model.unweighted_patch(lensed);
  double source_flux = 0;
  for (const SourceImage& source : result.sources) {
    source_flux += total(comm, source.brightness) * std::pow(source.grid.pixel_scale, 2);
  }
  result.magnification = total(comm, result.model) *
                         std::pow(model.scene().first().observation.grid.pixel_scale, 2) /
                         source_flux;
  result.light = model.unweighted_patch(model.light(result.point, result.solution.amplitudes));
  add_scaled(result.model.values, 1, result.light.values);
}

void render_beyond_mask(const ForwardModel& masked, Reconstruction& result) {
  Resolution everywhere = masked.resolution();
  everywhere.observation = Observation::blank(everywhere.observation.grid);
  everywhere.blur.measure_plans = false;
  ForwardModel model(masked.comm(), masked.scene(), everywhere);
  std::vector<GridRule> rules;
  for (const Grid& grid : masked.grids()) {
    rules.push_back({GridRequest::exactly(grid), grid.size});
  }
  model.set_rules(rules);
  model.set_lens(result.point);
  render(model, result);
}

void warn_of_grids(ForwardModel& model, Reconstruction& result) {
  Vector explained = model.data();
  add_scaled(explained, -1, result.solution.residual);
  model.find_arcs(explained);
  for (const std::size_t k : model.cut_sources()) {
    result.warnings.push_back(text("the grid of [", result.sources[k].section,
                                   "] cuts the source: light lands just beyond its edge; make it "
                                   "larger, or leave its size out"));
  }
  if (!(model.comm().dot(result.solution.source, result.solution.source) > 0)) {
    result.warnings.emplace_back(
        "the source is empty: no ray of a pixel with light lands on its grid");
  }
}

Reconstruction reconstruct(const Communicator& comm, const Scene& scene, const Vector& point,
                           const SolverOptions& options) {
  ForwardModel model(comm, scene, Resolution::full(scene));
  Reconstruction result;
  result.point = point;
  settle_grids(model, result.point, result.point, scene.grid_requests());
  model.set_prior({options.regularisation});
  const std::optional<Vector> truth = model.true_sources();
  Inversion& solution = result.solution = solve(model.problem(), options, truth);

  result.pixels = scene.first().observation.used;
  if (solution.effective_dof && *solution.effective_dof < result.pixels) {
    result.reduced_chi2 = solution.chi2 / (result.pixels - *solution.effective_dof);
  }
  if (solution.log_evidence) {
    double normalisation = 0;
    for (const double weight : model.weights()) {
      normalisation += std::log(weight / std::sqrt(2 * std::numbers::pi));
    }
    solution.log_evidence->value += comm.sum(normalisation);
  }
  std::vector<Patch> sources = model.source_patches(solution.source);
  for (std::size_t k = 0; k < sources.size(); ++k) {
    result.sources.push_back({scene.sources[k].section, model.grids()[k], std::move(sources[k])});
    if (options.uncertainty_samples > 0) {
      result.sources[k].sigma = model.source_patches(solution.source_sigma)[k];
    }
  }
  result.warnings = solution.warnings;
  result.converged = solution.warnings.empty();
  warn_of_grids(model, result);
  result.data = model.unweighted_patch(model.data());
  result.weight = model.patch(model.weights());
  result.residual = model.patch(solution.residual);
  result.engine = model.imaging().engine();
  result.psf_error = model.imaging().psf_error();
  const Grid& grid = scene.first().observation.grid;
  if (result.pixels < static_cast<double>(grid.size.count())) {
    render_beyond_mask(model, result);
  } else {
    render(model, result);
  }
  result.deflections =
      map_deflections(deflector_on_grid(scene, result.point), grid, result.model.rect);
  return result;
}

}  // namespace

Reconstruction invert(const Communicator& comm, const Scene& scene, const Vector& point,
                      const SolverOptions& options, bool rescale_noise) {
  if (scene.has_tied_sources() || scene.has_gridless_source()) {
    Reconstruction result =
        scene.has_tied_sources() ? invert_field(comm, scene, point) : invert_gridless(comm, scene);
    settle_noise(result, rescale_noise);
    return result;
  }
  if (!rescale_noise) {
    Reconstruction result = reconstruct(comm, scene, point, options);
    warn_of_noise(result);
    return result;
  }
  // The first pass must not believe σ, and GCV does not.
  const Reconstruction trial = reconstruct(
      comm, scene, point, {.seed = options.seed, .interruptible = options.interruptible});
  const double factor = std::sqrt(std::max(trial.reduced_chi2.value_or(1), 1e-12));
  Scene rescaled = scene;
  rescaled.first().observation = with_noise_scaled(scene.first().observation, factor);
  Reconstruction result = reconstruct(comm, rescaled, point, options);
  result.noise_scale = factor;
  return result;
}

Forecast forecast(const Communicator& comm, const Scene& scene, const SolverOptions& options) {
  require(scene.has_pixels() && !scene.has_tied_sources(), "pixels that do not depend on the lens");
  ForwardModel model(comm, scene, Resolution::full(scene));
  const Vector point = scene.parameters.domain().centre();
  settle_grids(model, point, point, scene.grid_requests());
  model.set_prior({options.regularisation});
  const Inversion trial =
      solve(model.problem(), {.stop = Stop::fixed, .iterations = 5, .lambda = 1.0});
  const double unknowns = model.problem().unknown_count();
  // Beyond the trial come the result's images, and what the solver itself keeps.
  double bytes = peak_memory_bytes() +
                 10 * sizeof(double) *
                     static_cast<double>(scene.first().observation.grid.size.count()) / comm.size();
  bytes += options.method == Method::direct ? direct_memory_bytes(unknowns) : 0;
  bytes += options.method == Method::hybrid
               ? sizeof(double) * unknowns / comm.size() * std::min(options.iterations, 100)
               : 0;
  return {model.grids(), model.imaging().engine(),
          comm.max(trial.seconds / std::max(trial.iterations, 1)), comm.max(bytes)};
}

}  // namespace lenstile
