#include "fit/arc_models.hpp"
#include "fit/image_results.hpp"
#include "likelihood/exposures.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

Vector unweighted(const ArcPixels& pixels, Vector values) {
  std::ranges::transform(values, pixels.weights(), values.begin(), std::divides());
  return values;
}

/// Over the sheet's pixels. The first two are in the data's units.
struct PixelValues {
  Vector arcs;
  Vector light;
  Vector residual;
};

/// Returns the flux of its arcs.
double paint_image(const Communicator& comm, const ArcPixels& pixels, const PixelValues& values,
                   const Scene& seen, std::size_t place, ConstValues point, Reconstruction& image) {
  const Grid& grid = seen.observation.grid;
  image.data = image.weight = image.residual = image.light = image.model =
      own_part(comm, grid.size);
  const Rect own = image.data.rect.shifted(Sheet::origin(place), 0);
  double flux = 0;
  for (std::size_t i = 0; i < pixels.count(); ++i) {
    const auto [x, y] = pixels.blur().outputs()[i];
    if (Sheet::image_at(x) != place) {
      continue;
    }
    image.pixels += 1;
    image.solution.chi2 += values.residual[i] * values.residual[i];
    flux += values.arcs[i];
    if (own.contains(x, y)) {
      const std::size_t k = own.index(x, y);
      image.data.values[k] = pixels.data()[i] / pixels.weights()[i];
      image.weight.values[k] = pixels.weights()[i];
      image.residual.values[k] = values.residual[i];
      image.light.values[k] = values.light[i];
      image.model.values[k] = values.light[i] + values.arcs[i];
    }
  }
  image.deflections = map_deflections(deflector_on_grid(seen, point), grid, image.model.rect);
  return flux * grid.pixel_scale * grid.pixel_scale;
}

/// Exposures of one place each see the same arcs, and stamps see different ones.
double times_covered(const Sheet& sheet, const Exposure& exposure) {
  const Grid& grid = exposure.observation.grid;
  const Rect box = exposure.observation.active;
  const Point middle =
      exposure.to_frame({grid.x_of((box.x0 + box.x1) / 2.0), grid.y_of((box.y0 + box.y1) / 2.0)});
  return std::max(1.0, static_cast<double>(sheet.pixels_at(middle).size()));
}

void add_band(const Communicator& comm, const Scene& scene, std::size_t band, const ArcsTerm& term,
              ConstValues point, Reconstruction& result) {
  const ArcModel& model = term.model();
  const ArcPixels& pixels = *model.pixels;
  const ArcSystem system(pixels, model.sources, point);
  const ArcSystem::Solution solved = term.solve(system);
  const Vector lensed = system.lensed(solved.coefficients);
  const Vector residual(solved.residual.data(), solved.residual.data() + pixels.count());

  Inversion& solution = result.solution;
  solution.residual.insert(solution.residual.end(), residual.begin(), residual.end());
  solution.iterations = std::max(solution.iterations, solved.iterations);
  solution.effective_dof = solution.effective_dof.value_or(0) + model.effective_dof;
  result.converged = result.converged && solved.converged;

  Vector light = pixels.data();
  add_scaled(light, -1, lensed);
  std::ranges::copy(pixels.light().amplitudes(light), std::back_inserter(solution.amplitudes));
  add_scaled(light, -1, residual);
  const PixelValues values{unweighted(pixels, lensed), unweighted(pixels, light), residual};
  const Sheet& sheet = model.sources.front().rays.source().sheet();
  double lensed_flux = 0;
  for (std::size_t k = 0; k < sheet.exposures().size(); ++k) {
    const Exposure& exposure = sheet.exposures()[k];
    lensed_flux += paint_image(comm, pixels, values, seen_in(scene, exposure, point), k, point,
                               result.images[exposure.number]) /
                   times_covered(sheet, exposure);
  }

  double source_flux = 0;
  for (std::size_t k = 0; k < model.sources.size(); ++k) {
    const Grid& shown = model.grids[k];
    const Image source = system.picture(k, shown, solved.coefficients);
    source_flux += source.sum() * shown.pixel_scale * shown.pixel_scale;
    const Rect own = own_part(comm, shown.size).rect;
    add_source(scene,
               {.section = model.sources[k].rays.source().plane().section,
                .grid = shown,
                .brightness = {shown.size, own, source.crop(own).values},
                .band = band},
               result);
  }
  result.magnification = band == 0 ? lensed_flux / source_flux : result.magnification;
}

}  // namespace

Reconstruction reconstruct_arcs(const Communicator& comm, const Scene& scene,
                                std::span<const std::shared_ptr<ArcsTerm>> terms,
                                ConstValues point) {
  const Stopwatch watch;
  Reconstruction result = blank_reconstruction(scene, point);
  for (std::size_t band = 0; band < terms.size(); ++band) {
    add_band(comm, scene, band, *terms[band], point, result);
  }
  if (!result.converged) {
    result.warnings.emplace_back("the solve for the sources did not converge");
  }
  sum_images(result);
  result.solution.seconds = watch.seconds();
  return result;
}

}  // namespace lenstile
