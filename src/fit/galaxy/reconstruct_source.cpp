#include <numeric>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "fit/galaxy/source_models.hpp"
#include "fit/image_results.hpp"
#include "likelihood/exposures.hpp"
#include "likelihood/points/stamps.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// Measures sources by their light in both planes, on the rays of a cutout's first image.
class SourceGauge {
 public:
  SourceGauge(const Cutout& cutout, ConstValues point)
      : cutout_(cutout), landings_(tracer_at(cutout.scene(), point).land(cutout.rays())) {
    landings_.resize(cutout.parts().front().ray_count());
  }

  Photometry photometry(const Brightness& brightness) const {
    return photometry(brightness, brightness(landings_));
  }
  /// The flux, the half-light radius and the magnification.
  Vector figures(const Brightness& brightness) const {
    const Vector lensed = brightness(landings_);
    const Photometry light = photometry(brightness, lensed);
    return {light.flux(), light.radius_holding(0.5),
            std::accumulate(lensed.begin(), lensed.end(), 0.0) *
                std::pow(cutout_.ray_spacing(), 2) / light.flux()};
  }

 private:
  Photometry photometry(const Brightness& brightness, const Vector& lensed) const {
    return {brightness, landings_[std::ranges::max_element(lensed) - lensed.begin()],
            0.05 * cutout_.pixel_scale(), 2 * cutout_.radius()};
  }

  const Cutout& cutout_;
  std::vector<Point> landings_;
};

/// Along each axis of the covariance. The images' pointings only follow, since they hardly change a
/// source, and may be many.
Matrix steps_of_one_sigma(const Scene& scene, const Domain& domain, const Matrix& covariance) {
  std::vector<bool> is_pointing = scene.parameters.axes_of("image");
  is_pointing.resize(domain.size());
  std::vector<std::size_t> axes = domain.free_axes();
  std::erase_if(axes, [&](std::size_t axis) { return is_pointing[axis]; });
  if (axes.empty()) {
    return {};
  }
  Matrix own(axes.size(), axes.size());
  Matrix with_all;
  for (std::size_t j = 0; j < axes.size(); ++j) {
    with_all.append_column(covariance.column(axes[j]));
    std::ranges::transform(axes, own.column(j).begin(),
                           [&](std::size_t i) { return covariance(i, axes[j]); });
  }
  const Eigensystem modes = symmetric_eigensystem(std::move(own));
  Matrix steps = product(with_all, modes.vectors);
  for (std::size_t k = 0; k < steps.columns; ++k) {
    scale(steps.column(k), modes.values[k] > 0 ? 1 / std::sqrt(modes.values[k]) : 0);
  }
  return steps;
}

/// The variances of the gauge's figures: from the source's draws, and from the lens along each axis
/// of its covariance.
Vector figure_variances(SourceTerm& term, const Domain& domain, const FitState& state,
                        const FittedSource& source, const SourceGauge& gauge) {
  const Vector best = gauge.figures(source.brightness);
  Vector variances(best.size());
  const auto add = [&](std::size_t count, double weight, const auto& figures_of) {
    const Matrix figures = term.pixels().crew().columns(count, best.size(), figures_of);
    for (std::size_t j = 0; j < count; ++j) {
      for (std::size_t k = 0; k < best.size(); ++k) {
        variances[k] += weight * std::pow(figures(k, j) - best[k], 2);
      }
    }
  };
  add(source.draws.size(), 1 / static_cast<double>(source.draws.size()),
      [&](std::size_t k) { return gauge.figures(source.draws[k]); });
  if (!std::isfinite(dot(state.covariance.values, state.covariance.values))) {
    return Vector(best.size(), std::nan(""));
  }
  const Communicator& comm = term.pixels().crew().comm();
  const Matrix steps = steps_of_one_sigma(term.pixels().scene(), domain, state.covariance);
  Points points;
  std::vector<Brightness> moved;
  for (std::size_t k = 0; k < steps.columns; ++k) {
    // Half a σ, and on whichever side has room.
    points.push_back(comm.from_root(
        std::ranges::max(domain.advance(state.best(), steps.column(k), 0.5),
                         domain.advance(state.best(), steps.column(k), -0.5), {},
                         [&](const Vector& to) { return domain.distance(state.best(), to); })));
    moved.push_back(term.brightness_at(points.back()));
  }
  add(points.size(), 4, [&](std::size_t k) {
    return SourceGauge(term.pixels().cutout(), points[k]).figures(moved[k]);
  });
  return variances;
}

/// `values` are of the whole cutout.
void paste(Patch& patch, const Cutout::Part& part, ConstValues values) {
  for (std::size_t i = 0; i < part.count(); ++i) {
    if (const auto [x, y] = part.blur.outputs()[i]; patch.rect.contains(x, y)) {
      patch.values[patch.rect.index(x, y)] += values[part.first_pixel + i];
    }
  }
}

Grid picture_grid(const Cutout& cutout, const Photometry& light) {
  const double width = 2 * std::max(light.radius_holding(0.995), 4 * cutout.pixel_scale());
  const double spacing = std::max(tuning.arcs.picture_spacing * cutout.resolution(), width / 400);
  const int side = static_cast<int>(std::ceil(width / spacing));
  return {{side, side}, spacing, light.centroid()};
}

Patch picture_of(const Communicator& comm, const Grid& grid, const Brightness& brightness) {
  Patch patch = own_part(comm, grid.size);
  std::vector<Point> places;
  for_each_pixel(patch.rect, [&](int i, int j) { places.push_back({grid.x_of(i), grid.y_of(j)}); });
  patch.values = brightness(places);
  return patch;
}

/// One band's source and light at the best lens. Its calls are collective on the term's crew.
class BandPainter {
 public:
  BandPainter(SourceTerm& term, const FitState& state)
      : comm_(term.pixels().crew().comm()),
        pixels_(term.pixels()),
        point_(state.best()),
        source_(term.source_at(point_)),
        light_(pixels_.fit_light(point_, source_.arcs)),
        weights_(pixels_.unmasked_weights()),
        residual_(pixels_.light_beside(point_, source_.arcs)) {
    for (std::size_t i = 0; i < weights_.size(); ++i) {
      residual_[i] = weights_[i] * (pixels_.cutout().data()[i] - source_.arcs[i] - residual_[i]);
    }
  }

  const FittedSource& source() const { return source_; }
  const Vector& amplitudes() const { return light_.amplitudes; }
  /// Of each point image in each of the band's exposures.
  Vector fluxes() const {
    return light_.fluxes.empty() ? Vector()
                                 : pixels_.points().total_fluxes(light_.fluxes, light_.freedoms);
  }

  /// Returns its χ², its number of pixels and the flux of its arcs.
  Vector paint(const Cutout::Part& part, Reconstruction& image) const {
    image.data = image.weight = image.residual = image.model = image.light = image.unblurred_light =
        own_part(comm_, part.grid().size);
    paste(image.data, part, pixels_.cutout().data());
    paste(image.weight, part, weights_);
    paste(image.residual, part, residual_);
    const double area = std::pow(part.grid().pixel_scale, 2) *
                        std::abs(part.exposure.placement.linear.determinant());
    const double flux = area * draw_model(part, image);
    // The fit had more rays in some pixels than that drawing has.
    for (const auto [x, y] : part.blur.outputs()) {
      if (const Rect own = image.model.rect; own.contains(x, y)) {
        image.model.values[own.index(x, y)] = image.light.values[own.index(x, y)];
      }
    }
    paste(image.model, part, source_.arcs);
    paste(image.light, part, light_.ripples);
    paste(image.model, part, light_.ripples);
    if (!light_.fluxes.empty()) {
      image.points = draw_points(part);
      add_stamp(image.model, 1, image.points);
    }
    image.deflections =
        map_deflections(deflector_on_grid(seen_in(pixels_.scene(), part.exposure, point_), point_),
                        part.grid(), image.model.rect);
    const ConstValues left = ConstValues(residual_).subspan(part.first_pixel, part.count());
    const ConstValues weights = ConstValues(weights_).subspan(part.first_pixel, part.count());
    return {dot(left, left),
            static_cast<double>(std::ssize(weights) - std::ranges::count(weights, 0.0)), flux};
  }

 private:
  /// They go on beyond the used pixels, but their corrections do not.
  Patch draw_points(const Cutout::Part& part) const {
    const Scene& scene = pixels_.scene();
    const std::vector<Cutout::Part>& parts = pixels_.cutout().parts();
    const std::vector<Point>& places = pixels_.points().state().places;
    Patch points = own_part(comm_, part.grid().size);
    for (std::size_t i = 0; i < places.size(); ++i) {
      add_stamp(
          points, light_.fluxes[i * parts.size() + (&part - parts.data())],
          stamp_at(part.exposure, scene.points->interpolation,
                   part.exposure.to_grid(places[i] - drift_of(scene, part.exposure, point_))));
    }
    for (const auto [x, y] : part.blur.outputs()) {
      if (points.rect.contains(x, y)) {
        points.values[points.rect.index(x, y)] = 0;
      }
    }
    paste(points, part, light_.points);
    return points;
  }

  /// Over the whole image, a piece at a time. Returns the sum of the arcs' pixels.
  double draw_model(const Cutout::Part& part, Reconstruction& image) const {
    constexpr int side = 208;
    const Scene& scene = pixels_.scene();
    const std::size_t place = &part - pixels_.cutout().parts().data();
    const Rect own = image.model.rect;
    double flux = 0;
    for (int y = own.y0; y < own.y1; y += side) {
      for (int x = own.x0; x < own.x1; x += side) {
        const Rect area = intersection(own, {x, y, x + side, y + side});
        const Cutout piece = Cutout::blank(scene, part.exposure, area, true);
        Vector model =
            piece.observe(source_.brightness(tracer_at(scene, point_).land(piece.rays())));
        flux += std::accumulate(model.begin(), model.end(), 0.0);
        const Vector light = combination(
            light_columns(piece, point_, {.neighbours = pixels_.neighbours()}), light_.amplitudes);
        add_scaled(model, 1, light);
        paste(image.model, piece.parts()[place], model);
        paste(image.light, piece.parts()[place], light);
        const Cutout sharp = Cutout::blank(scene, part.exposure, area, false);
        paste(image.unblurred_light, sharp.parts()[place],
              combination(light_columns(sharp, point_, {.neighbours = pixels_.neighbours()}),
                          light_.amplitudes));
      }
    }
    return comm_.sum(flux);
  }

  Communicator comm_;
  GalaxyPixels& pixels_;
  ConstValues point_;
  FittedSource source_;
  GalaxyPixels::Light light_;
  Vector weights_;
  Vector residual_;
};

/// Paints a band on its crew's ranks, and returns the figures that `take_band` reads.
Vector paint_band(SourceTerm& term, const Domain& domain, const FitState& state,
                  Reconstruction& result, Patch& picture) {
  const Cutout& cutout = term.pixels().cutout();
  const Communicator& comm = term.pixels().crew().comm();
  const BandPainter painter(term, state);
  const FittedSource& source = painter.source();
  const SourceGauge gauge(cutout, state.best());
  const Photometry light = gauge.photometry(source.brightness);
  const Grid own = picture_grid(cutout, light);
  Vector numbers = comm.from_root({1.0 * own.size.nx, own.pixel_scale, own.centre.x, own.centre.y});
  const auto side = static_cast<int>(numbers[0]);
  picture =
      picture_of(comm, {{side, side}, numbers[1], {numbers[2], numbers[3]}}, source.brightness);

  const auto add = [&](const Vector& more) {
    numbers.insert(numbers.end(), more.begin(), more.end());
  };
  add({light.flux(), light.radius_holding(0.5)});
  add({source.unknowns + term.pixels().at(state.best()).unknowns(), 1.0 * source.iterations,
       source.converged ? 1.0 : 0.0, static_cast<double>(painter.amplitudes().size())});
  add(painter.amplitudes());
  for (const Cutout::Part& part : cutout.parts()) {
    add(painter.paint(part, result.images[part.exposure.number]));
  }
  add(figure_variances(term, domain, state, source, gauge));
  add(painter.fluxes());
  return numbers;
}

void take_band(const Scene& scene, std::size_t band, Pieces numbers, Patch picture,
               Reconstruction& result) {
  const Vector grid = numbers.take(4);
  const Vector light = numbers.take(2);
  const Vector solve = numbers.take(4);
  Inversion& solution = result.solution;
  solution.effective_dof = solution.effective_dof.value_or(0) + solve[0];
  solution.iterations = std::max(solution.iterations, static_cast<int>(solve[1]));
  result.converged = result.converged && solve[2] > 0;
  std::ranges::copy(numbers.take(solve[3]), std::back_inserter(solution.amplitudes));
  // An image may hold only some of the arcs.
  double lensed_flux = 0;
  for (const Exposure& exposure : exposures_of(scene, band)) {
    const Vector figures = numbers.take(3);
    result.images[exposure.number].solution.chi2 = figures[0];
    result.images[exposure.number].pixels = figures[1];
    lensed_flux = std::max(lensed_flux, figures[2]);
  }
  const Vector variances = numbers.take(3);
  const std::vector<Exposure> exposures = exposures_of(scene, band);
  for (std::size_t k = 0; !numbers.is_spent(); ++k) {
    result.point_figures.fluxes.resize(result.images.size());
    result.point_figures.fluxes[exposures[k % exposures.size()].number].push_back(
        numbers.take(1).front());
  }
  picture.whole = {static_cast<int>(grid[0]), static_cast<int>(grid[0])};
  const Measurement magnification{lensed_flux / light[0], std::sqrt(variances[2])};
  if (band == 0) {
    result.magnification = magnification.value;
    result.magnification_error = magnification.error;
  }
  add_source(scene,
             {.section = scene.sources.front().section,
              .grid = {picture.whole, grid[1], {grid[2], grid[3]}},
              .brightness = picture,
              .flux = Measurement{light[0], std::sqrt(variances[0])},
              .half_light_radius = Measurement{light[1], std::sqrt(variances[1])},
              .band = band,
              .magnification = magnification},
             result);
}

}  // namespace

Reconstruction reconstruct_source(const Communicator& comm, SourceModels& models,
                                  const FitState& state) {
  const Stopwatch watch;
  const Scene& scene = models.scene();
  const std::vector<Adaptation> adaptations = adaptations_of(scene, state);
  Reconstruction result = blank_reconstruction(scene, state.best());
  for (Reconstruction& image : result.images) {
    image.unblurred_light = image.model;
    image.points = scene.points ? image.model : Patch();
  }
  std::vector<Patch> pictures(adaptations.size());
  const std::vector<Vector> figures =
      models.on(comm).for_bands(adaptations.size(), [&](BandModel& model, std::size_t band) {
        return paint_band(*model.term(state, adaptations[band]), models.domain(state), state,
                          result, pictures[band]);
      });
  for (std::size_t band = 0; band < figures.size(); ++band) {
    take_band(scene, band, Pieces(figures[band]), std::move(pictures[band]), result);
  }
  if (const std::optional<PointState>& points = adaptations.front().noise.points) {
    result.point_figures.psf_error = points->psf_error;
    result.point_figures.noise_share = points->noise_share;
    result.point_figures.places = points->places;
  }
  if (!result.converged) {
    result.warnings.emplace_back("the solve for the source did not converge");
  }
  sum_images(result);
  result.solution.residual = result.residual.values;
  result.solution.seconds = watch.seconds();
  return result;
}

}  // namespace lenstile
