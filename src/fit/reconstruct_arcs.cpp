#include <numeric>

#include "fit/arc_models.hpp"
#include "lenstile/parallel/partition.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

Rect share_of(const Communicator& comm, Size size) {
  return partition(Rect::of(size), comm.size())[comm.rank()];
}

Patch scattered(const Communicator& comm, Size size, const ArcPixels& pixels, ConstValues values) {
  const Rect own = share_of(comm, size);
  Patch patch{size, own, Vector(own.count())};
  for (std::size_t i = 0; i < pixels.count(); ++i) {
    if (const auto [x, y] = pixels.blur().outputs()[i]; own.contains(x, y)) {
      patch.values[own.index(x, y)] = values[i];
    }
  }
  return patch;
}

Vector unweighted(const ArcPixels& pixels, Vector values) {
  std::ranges::transform(values, pixels.weights(), values.begin(), std::divides());
  return values;
}

}  // namespace

Reconstruction reconstruct_arcs(const Communicator& comm, const Scene& scene, const ArcsTerm& term,
                                ConstValues point) {
  const Stopwatch watch;
  const ArcModel& model = term.model();
  const ArcPixels& pixels = *model.pixels;
  const ArcSystem system(pixels, model.sources, point);
  const ArcSystem::Solution solved = term.solve(system);
  const Vector lensed = system.lensed(solved.coefficients);

  Reconstruction result;
  result.point.assign(point.begin(), point.end());
  result.point.resize(scene.parameters.free().size());
  Inversion& solution = result.solution;
  solution.residual.assign(solved.residual.data(), solved.residual.data() + pixels.count());
  solution.chi2 = dot(solution.residual, solution.residual);
  solution.iterations = solved.iterations;
  solution.effective_dof = model.effective_dof;
  result.pixels = static_cast<double>(pixels.count());
  if (model.effective_dof < result.pixels) {
    result.reduced_chi2 = solution.chi2 / (result.pixels - model.effective_dof);
  }
  result.converged = solved.converged;
  if (!solved.converged) {
    result.warnings.emplace_back("the solve for the sources did not converge");
  }

  const Grid& grid = scene.observation.grid;
  Vector light = pixels.data();
  add_scaled(light, -1, lensed);
  solution.amplitudes = pixels.light().amplitudes(light);
  add_scaled(light, -1, solution.residual);
  const auto image_of = [&](ConstValues values) {
    return scattered(comm, grid.size, pixels, values);
  };
  result.data = image_of(unweighted(pixels, pixels.data()));
  result.weight = image_of(pixels.weights());
  result.residual = image_of(solution.residual);
  result.light = image_of(unweighted(pixels, light));
  const Vector arcs = unweighted(pixels, lensed);
  result.model = image_of(arcs);
  add_scaled(result.model.values, 1, result.light.values);
  result.deflections = map_deflections(deflector_on_grid(scene, point), grid, result.model.rect);

  double source_flux = 0;
  for (std::size_t k = 0; k < model.sources.size(); ++k) {
    const Grid& shown = model.grids[k];
    const Image source = system.picture(k, shown, solved.coefficients);
    source_flux += source.sum() * std::pow(shown.pixel_scale / grid.pixel_scale, 2);
    const Rect own = share_of(comm, shown.size);
    result.sources.push_back(
        {scene.sources[k].section, shown, {shown.size, own, source.crop(own).values}});
  }
  result.magnification = std::accumulate(arcs.begin(), arcs.end(), 0.0) / source_flux;
  result.engine = Engine::direct;
  solution.seconds = watch.seconds();
  return result;
}

}  // namespace lenstile
