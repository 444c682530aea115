#include <numeric>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "fit/galaxy/source_models.hpp"
#include "lenstile/parallel/partition.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// Measures sources by their light in both planes, on the rays of one cutout.
class SourceGauge {
 public:
  SourceGauge(const Cutout& cutout, ConstValues point)
      : cutout_(cutout), landings_(tracer_at(cutout.scene(), point).land(cutout.rays())) {}

  Photometry photometry(const Brightness& brightness) const {
    return photometry(brightness, brightness(landings_));
  }
  /// The flux, the half-light radius and the magnification.
  Vector figures(const Brightness& brightness) const {
    const Vector lensed = brightness(landings_);
    const Photometry light = photometry(brightness, lensed);
    return {light.flux(), light.radius_holding(0.5),
            std::accumulate(lensed.begin(), lensed.end(), 0.0) *
                std::pow(cutout_.fine_grid().pixel_scale, 2) / light.flux()};
  }

 private:
  Photometry photometry(const Brightness& brightness, const Vector& lensed) const {
    return {brightness, landings_[std::ranges::max_element(lensed) - lensed.begin()],
            0.05 * cutout_.grid().pixel_scale, 2 * cutout_.radius()};
  }

  const Cutout& cutout_;
  std::vector<Point> landings_;
};

/// The variances of the gauge's figures: from the source's draws, and from the lens along each axis
/// of its covariance.
Vector figure_variances(SourceTerm& term, const Domain& domain, const FitState& state,
                        const FittedSource& source, const SourceGauge& gauge) {
  const Vector best = gauge.figures(source.brightness);
  Vector variances(best.size());
  const auto add = [&](ConstValues figures, double weight) {
    for (std::size_t k = 0; k < best.size(); ++k) {
      variances[k] += weight * std::pow(figures[k] - best[k], 2);
    }
  };
  const Matrix drawn =
      term.pixels().crew().columns(source.draws.size(), best.size(),
                                   [&](std::size_t k) { return gauge.figures(source.draws[k]); });
  for (std::size_t k = 0; k < drawn.columns; ++k) {
    add(drawn.column(k), 1 / static_cast<double>(source.draws.size()));
  }
  if (!std::isfinite(dot(state.covariance.values, state.covariance.values))) {
    return Vector(best.size(), std::nan(""));
  }
  const Eigensystem modes = symmetric_eigensystem(state.covariance);
  const Communicator& comm = term.pixels().crew().comm();
  for (std::size_t k = modes.values.size() - domain.free_axes().size(); k < modes.values.size();
       ++k) {
    // Half a σ, and on whichever side has room.
    const double length = std::sqrt(std::max(modes.values[k], 0.0)) / 2;
    const Vector moved = comm.from_root(
        std::ranges::max(domain.advance(state.best(), modes.vectors.column(k), length),
                         domain.advance(state.best(), modes.vectors.column(k), -length), {},
                         [&](const Vector& to) { return domain.distance(state.best(), to); }));
    add(SourceGauge(term.pixels().cutout(), moved).figures(term.brightness_at(moved)), 4);
  }
  return variances;
}

Patch own_part(const Communicator& comm, Size size) {
  const Rect own = partition(Rect::of(size), comm.size())[comm.rank()];
  return {size, own, Vector(own.count())};
}

void paste(Patch& patch, const Cutout& cutout, ConstValues values) {
  for (std::size_t i = 0; i < cutout.count(); ++i) {
    if (const auto [x, y] = cutout.blur().outputs()[i]; patch.rect.contains(x, y)) {
      patch.values[patch.rect.index(x, y)] = values[i];
    }
  }
}

SourceImage picture_of(const Communicator& comm, const Scene& scene, const Brightness& brightness,
                       const Photometry& light) {
  const double pixel = scene.observation.grid.pixel_scale;
  const double width = 2 * std::max(light.radius_holding(0.995), 4 * pixel);
  const double spacing = std::max(tuning.arcs.picture_spacing * pixel, width / 400);
  const int side = static_cast<int>(std::ceil(width / spacing));
  const Grid grid{{side, side}, spacing, light.centroid()};
  Patch patch = own_part(comm, grid.size);
  std::vector<Point> places;
  for_each_pixel(patch.rect, [&](int i, int j) { places.push_back({grid.x_of(i), grid.y_of(j)}); });
  patch.values = brightness(places);
  return {scene.sources.front().section, grid, std::move(patch)};
}

/// Over the whole image, a piece at a time. Returns the sum of the arcs' pixels.
double draw_model(const Communicator& comm, const Scene& scene, const LightTerms& terms,
                  const Brightness& brightness, Reconstruction& result) {
  constexpr int side = 208;
  result.model = result.light = own_part(comm, scene.observation.grid.size);
  const Rect own = result.model.rect;
  double flux = 0;
  for (int y = own.y0; y < own.y1; y += side) {
    for (int x = own.x0; x < own.x1; x += side) {
      const Cutout piece = Cutout::blank(scene, intersection(own, {x, y, x + side, y + side}));
      Vector model =
          piece.blur().apply(brightness(tracer_at(scene, result.point).land(piece.rays())));
      flux += std::accumulate(model.begin(), model.end(), 0.0);
      const Vector light =
          combination(light_columns(piece, result.point, terms), result.solution.amplitudes);
      add_scaled(model, 1, light);
      paste(result.model, piece, model);
      paste(result.light, piece, light);
    }
  }
  return comm.sum(flux);
}

void add_residuals(const Communicator& comm, GalaxyPixels& pixels, const FittedSource& source,
                   Reconstruction& result) {
  const Cutout& cutout = pixels.cutout();
  const Vector weights = pixels.unmasked_weights();
  Inversion& solution = result.solution;
  solution.residual = pixels.light_beside(result.point, source.arcs);
  for (std::size_t i = 0; i < weights.size(); ++i) {
    solution.residual[i] = weights[i] * (cutout.data()[i] - source.arcs[i] - solution.residual[i]);
  }
  solution.chi2 = dot(solution.residual, solution.residual);
  solution.iterations = source.iterations;
  const double unknowns = source.unknowns + pixels.at(result.point).unknowns();
  solution.effective_dof = unknowns;
  result.pixels = static_cast<double>(std::ssize(weights) - std::ranges::count(weights, 0.0));
  if (unknowns < result.pixels) {
    result.reduced_chi2 = solution.chi2 / (result.pixels - unknowns);
  }
  result.data = result.weight = result.residual = own_part(comm, cutout.grid().size);
  paste(result.data, cutout, cutout.data());
  paste(result.weight, cutout, weights);
  paste(result.residual, cutout, solution.residual);
}

}  // namespace

Reconstruction reconstruct_source(const Communicator& comm, SourceModels& models,
                                  const FitState& state) {
  const Stopwatch watch;
  const Scene& scene = models.scene();
  const std::shared_ptr<SourceTerm> term = models.term(state);
  const FittedSource source = term->source_at(state.best());
  Reconstruction result;
  result.point = state.best();
  result.point.resize(scene.parameters.free().size());
  result.engine = Engine::direct;
  add_residuals(comm, term->pixels(), source, result);
  result.converged = source.converged;
  if (!source.converged) {
    result.warnings.emplace_back("the solve for the source did not converge");
  }

  const Foreground::Light galaxy = term->pixels().fit_light(result.point, source.arcs);
  result.solution.amplitudes = galaxy.amplitudes;
  const SourceGauge gauge(term->pixels().cutout(), result.point);
  const Photometry light = gauge.photometry(source.brightness);
  const Grid& grid = scene.observation.grid;
  const double area = grid.pixel_scale * grid.pixel_scale;
  result.magnification =
      draw_model(comm, scene, models.light_terms(state), source.brightness, result) * area /
      light.flux();
  Patch ripples = own_part(comm, grid.size);
  paste(ripples, term->pixels().cutout(), galaxy.ripples);
  add_scaled(result.light.values, 1, ripples.values);
  add_scaled(result.model.values, 1, ripples.values);
  result.deflections =
      map_deflections(deflector_on_grid(scene, result.point), grid, result.model.rect);
  const Vector variances = figure_variances(*term, models.domain(state), state, source, gauge);
  result.magnification_error = std::sqrt(variances[2]);
  SourceImage& picture =
      result.sources.emplace_back(picture_of(comm, scene, source.brightness, light));
  picture.flux = {light.flux(), std::sqrt(variances[0])};
  picture.half_light_radius = {light.radius_holding(0.5), std::sqrt(variances[1])};
  result.solution.seconds = watch.seconds();
  return result;
}

}  // namespace lenstile
