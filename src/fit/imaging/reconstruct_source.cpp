#include <numeric>

#include "analysis/source_figures.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "fit/image_results.hpp"
#include "fit/imaging/paint_field.hpp"
#include "fit/imaging/source_models.hpp"
#include "likelihood/points/stamps.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// `values` are of the whole cutout.
void paste(Patch& patch, const Cutout::Part& part, ConstValues values) {
  for (std::size_t i = 0; i < part.count(); ++i) {
    if (const auto [x, y] = part.blur.outputs()[i]; patch.rect.contains(x, y)) {
      patch.values[patch.rect.index(x, y)] += values[part.first_pixel + i];
    }
  }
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
      : comm_(term.pixels().ranks()),
        pixels_(term.pixels()),
        point_(state.best()),
        source_(term.source_at(point_)),
        light_(pixels_.fit_light(point_, source_.arcs)),
        weights_(pixels_.given_weights()),
        residual_(pixels_.light_beside(point_, source_.arcs)) {
    for (std::size_t i = 0; i < weights_.size(); ++i) {
      residual_[i] = weights_[i] * (pixels_.cutout().data()[i] - source_.arcs[i] - residual_[i]);
    }
  }

  const FittedSource& source() const { return source_; }
  const Vector& amplitudes() const { return light_.amplitudes; }
  /// The S/N of the arcs, as far as no other light could stand for them.
  double signal() const {
    const Vector seen = pixels_.at(point_).seen(source_.arcs);
    return std::sqrt(pixels_.cutout().comm().dot(seen, seen));
  }
  /// Of each point image in each of the band's exposures, each followed by its error. That has
  /// what the host's own errors add.
  Vector fluxes() const {
    Vector variances = light_.flux_variances;
    if (!variances.empty()) {
      const Cutout& cutout = pixels_.cutout();
      const SourceLight& host = source_.lights.front();
      const std::vector<Point> landings = tracer_at(pixels_.scene(), point_).land(cutout.rays());
      const auto beside = [&](const Brightness& light) {
        return pixels_.fit_light(point_, cutout.observe(light(landings))).fluxes;
      };
      const Vector best = beside(host.brightness);
      for (const Brightness& draw : host.draws) {
        const Vector other = beside(draw);
        for (std::size_t k = 0; k < best.size(); ++k) {
          variances[k] += std::pow(other[k] - best[k], 2) / static_cast<double>(host.draws.size());
        }
      }
    }
    variances.resize(light_.fluxes.size());
    Vector both;
    for (std::size_t k = 0; k < variances.size(); ++k) {
      both.insert(both.end(), {light_.fluxes[k], std::sqrt(variances[k])});
    }
    return both;
  }

  /// Returns its χ², its number of pixels and, round a galaxy, the flux of its arcs.
  Vector paint(std::size_t place, Reconstruction& image) const {
    const Cutout& cutout = pixels_.cutout();
    const Exposure& exposure = cutout.exposures()[place];
    Vector figures =
        cutout.is_field()
            ? paint_field(cutout, exposure,
                          {source_.arcs, light_.harmonics, light_.points, residual_}, image)
            : paint_galaxy(cutout.parts()[place], image);
    figures.resize(3);
    image.deflections =
        map_deflections(deflector_on_grid(seen_in(pixels_.scene(), exposure, point_), point_),
                        exposure.observation.grid, image.model.rect);
    return figures;
  }

 private:
  Vector paint_galaxy(const Cutout::Part& part, Reconstruction& image) const {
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
    paste(image.light, part, light_.harmonics);
    paste(image.model, part, light_.harmonics);
    for (Patch* patch : {&image.model, &image.light, &image.unblurred_light}) {
      scale(patch->values, gain_of(pixels_.scene(), part.exposure, point_));
    }
    if (!light_.fluxes.empty()) {
      image.weight_beside_points = own_part(comm_, part.grid().size);
      paste(image.weight_beside_points, part, pixels_.weights_beside_points());
      image.points = draw_points(part);
      add_stamp(image.model, 1, image.points);
    }
    const ConstValues left = ConstValues(residual_).subspan(part.first_pixel, part.count());
    const ConstValues weights = ConstValues(weights_).subspan(part.first_pixel, part.count());
    return {dot(left, left),
            static_cast<double>(std::ssize(weights) - std::ranges::count(weights, 0.0)), flux};
  }

  /// They go on beyond the used pixels, but their corrections do not.
  Patch draw_points(const Cutout::Part& part) const {
    const Scene& scene = pixels_.scene();
    const std::vector<Cutout::Part>& parts = pixels_.cutout().parts();
    const std::vector<Point>& places = pixels_.points().state().places;
    Patch points = own_part(comm_, part.grid().size);
    for (std::size_t i = 0; i < places.size(); ++i) {
      add_stamp(points, light_.fluxes[i * parts.size() + (&part - parts.data())],
                stamp_at(part.exposure, scene.points->interpolation,
                         part.exposure.to_grid(
                             drift_of(scene, part.exposure, point_).inverse()(places[i]))));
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
        Vector model = piece.observe(
            source_.lights.front().brightness(tracer_at(scene, point_).land(piece.rays())));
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
  BandPixels& pixels_;
  ConstValues point_;
  FittedSource source_;
  BandPixels::Light light_;
  Vector weights_;
  Vector residual_;
};

/// Paints a band on its crew's ranks, and returns the figures that `take_band` reads.
Vector paint_band(SourceTerm& term, const Adaptation& adaptation, const Domain& domain,
                  const FitState& state, Reconstruction& result, std::vector<Patch>& pictures) {
  const Cutout& cutout = term.pixels().cutout();
  const Communicator& comm = term.pixels().ranks();
  const BandPainter painter(term, state);
  const FittedSource& source = painter.source();
  Vector numbers;
  const auto add = [&](const Vector& more) {
    numbers.insert(numbers.end(), more.begin(), more.end());
  };
  add({source.unknowns + term.pixels().at(state.best()).unknowns(), 1.0 * source.iterations,
       source.converged ? 1.0 : 0.0, static_cast<double>(painter.amplitudes().size()),
       cutout.is_field() ? term.marginal_cost(state.best()) : 0, painter.signal()});
  add(painter.amplitudes());
  for (std::size_t place = 0; place < cutout.exposures().size(); ++place) {
    add(painter.paint(place, result.images[cutout.exposures()[place].number]));
  }
  for (std::size_t k = 0; const auto& [own, values, variances] :
                          measure_sources(term, adaptation, source, domain, state)) {
    const Vector grid =
        comm.from_root({1.0 * own.size.nx, own.pixel_scale, own.centre.x, own.centre.y});
    const auto side = static_cast<int>(grid[0]);
    pictures[k] =
        picture_of(comm, {{side, side}, grid[1], {grid[2], grid[3]}}, source.lights[k].brightness);
    ++k;
    for (const Vector* part : {&grid, &values, &variances}) {
      add(*part);
    }
  }
  add(painter.fluxes());
  return numbers;
}

void take_band(const Scene& scene, std::size_t band, const Adaptation& adaptation, Pieces numbers,
               std::vector<Patch> pictures, Reconstruction& result) {
  const Vector solve = numbers.take(6);
  Inversion& solution = result.solution;
  solution.effective_dof = solution.effective_dof.value_or(0) + solve[0];
  solution.iterations = std::max(solution.iterations, static_cast<int>(solve[1]));
  result.converged = result.converged && solve[2] > 0;
  std::ranges::copy(numbers.take(solve[3]), std::back_inserter(solution.amplitudes));
  if (scene.has_tied_sources()) {
    solution.log_evidence =
        Estimate{solution.log_evidence.value_or(Estimate()).value - solve[4] / 2};
  }
  // An image may hold only some of a galaxy's arcs.
  double arcs_flux = 0;
  const std::vector<Exposure> exposures = exposures_of(scene, band);
  for (const Exposure& exposure : exposures) {
    const Vector figures = numbers.take(3);
    result.images[exposure.number].solution.chi2 = figures[0];
    result.images[exposure.number].pixels = figures[1];
    arcs_flux = std::max(arcs_flux, figures[2]);
  }
  double flux = 0;
  double lensed_flux = 0;
  double lensed_error = 0;
  for (std::size_t k = 0; k < pictures.size(); ++k) {
    const Vector grid = numbers.take(4);
    Vector values = numbers.take(3);
    Vector variances = numbers.take(3);
    if (scene.points && scene.has_gridless_source() &&
        (solve[5] < tuning.points.least_host_signal || values[0] * values[0] < 4 * variances[0])) {
      std::ranges::fill(values, std::nan(""));
      std::ranges::fill(variances, std::nan(""));
    }
    const Measurement magnification{scene.has_tied_sources() ? values[2] : arcs_flux / values[0],
                                    std::sqrt(variances[2])};
    flux += values[0];
    lensed_flux += values[0] * magnification.value;
    // One lens moves them all, and mostly the same way.
    lensed_error += values[0] * std::sqrt(variances[2]);
    pictures[k].whole = {static_cast<int>(grid[0]), static_cast<int>(grid[0])};
    add_source(scene,
               {.section = adaptation.sources[k].lens.plane().section,
                .grid = {pictures[k].whole, grid[1], {grid[2], grid[3]}},
                .brightness = pictures[k],
                .flux = Measurement{values[0], std::sqrt(variances[0])},
                .half_light_radius = Measurement{values[1], std::sqrt(variances[1])},
                .band = band,
                .magnification = magnification},
               result);
  }
  if (band == 0) {
    result.magnification = lensed_flux / flux;
    result.magnification_error = lensed_error / flux;
  }
  for (std::size_t k = 0; !numbers.is_spent(); ++k) {
    for (auto* all : {&result.point_figures.fluxes, &result.point_figures.flux_errors}) {
      all->resize(result.images.size());
      (*all)[exposures[k % exposures.size()].number].push_back(numbers.take(1).front());
    }
  }
}

}  // namespace

Reconstruction reconstruct_source(const Communicator& comm, SourceModels& models,
                                  const FitState& state) {
  const Stopwatch watch;
  const Scene& scene = models.scene();
  const std::vector<Adaptation> adaptations = adaptations_of(scene, state);
  Reconstruction result = blank_reconstruction(scene, state.best());
  for (Reconstruction& image : result.images) {
    image.unblurred_light = scene.has_tied_sources() ? Patch() : image.model;
    image.points = scene.points ? image.model : Patch();
    image.weight_beside_points = scene.has_tied_sources() ? Patch() : image.points;
  }
  std::vector<std::vector<Patch>> pictures;
  pictures.reserve(adaptations.size());
  for (const Adaptation& adaptation : adaptations) {
    pictures.emplace_back(adaptation.sources.size());
  }
  const std::vector<Vector> figures =
      models.on(comm).for_bands(adaptations.size(), [&](BandModel& model, std::size_t band) {
        return paint_band(*model.term(state, adaptations[band]), adaptations[band],
                          models.domain(state), state, result, pictures[band]);
      });
  for (std::size_t band = 0; band < figures.size(); ++band) {
    take_band(scene, band, adaptations[band], Pieces(figures[band]), std::move(pictures[band]),
              result);
  }
  if (const std::optional<PointState>& points = adaptations.front().noise.points) {
    result.point_figures.psf_error = points->psf_errors.front();
    result.point_figures.noise_share = points->noise_shares.front();
    result.point_figures.places = points->places;
  } else if (scene.points) {
    result.point_figures.noise_share = adaptations.front().noise.light_share;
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
