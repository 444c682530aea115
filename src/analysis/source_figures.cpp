#include "analysis/source_figures.hpp"

#include <numeric>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// Measures a source by its light in both planes. A galaxy's images are summed on the rays of its
/// first exposure, and a field's have been summed already.
class SourceGauge {
 public:
  SourceGauge(const Cutout& cutout, ConstValues point, const AdaptedSource& source,
              const SourceLight& light)
      : cutout_(cutout),
        centre_(light.centre),
        reach_(2 * (cutout.is_field() ? source.outline.radius + 4 * cutout.pixel_scale()
                                      : cutout.radius())) {
    if (!cutout.is_field()) {
      landings_ = tracer_at(cutout.scene(), point)
                      .land(cutout.rays(), 0, cutout.parts().front().ray_count());
    }
  }

  Photometry photometry(const Brightness& brightness) const {
    return photometry(brightness, brightness(landings_));
  }
  Vector figures(const Brightness& brightness, ConstValues lensed_fluxes, std::size_t draw) const {
    const Vector lensed = brightness(landings_);
    const Photometry light = photometry(brightness, lensed);
    const double lensed_flux = lensed.empty() ? lensed_fluxes[draw]
                                              : std::accumulate(lensed.begin(), lensed.end(), 0.0) *
                                                    std::pow(cutout_.ray_spacing(), 2);
    return {light.flux(), light.radius_holding(0.5), lensed_flux / light.flux()};
  }

 private:
  Photometry photometry(const Brightness& brightness, const Vector& lensed) const {
    return {brightness,
            lensed.empty() ? centre_ : landings_[std::ranges::max_element(lensed) - lensed.begin()],
            0.05 * cutout_.pixel_scale(), reach_};
  }

  const Cutout& cutout_;
  Point centre_;
  double reach_;
  std::vector<Point> landings_;
};

/// Light that has no counter-image could as well be the galaxy's or the sky's. This is a galaxy's
/// source without it: within the disc that an isothermal lens would image twice, if it had as many
/// rays of odd parity.
Brightness imaged_twice(const Cutout& cutout, ConstValues point, const Brightness& whole) {
  const Traced traced = tracer_at(cutout.scene(), point)
                            .focus(cutout.rays().part(0, cutout.parts().front().ray_count()));
  Point sum;
  double count = 0;
  for (std::size_t i = 0; i < traced.landings.size(); ++i) {
    if (traced.jacobians[i].determinant() < 0) {
      sum = sum + traced.landings[i];
      count += 1;
    }
  }
  if (count == 0) {
    return whole;
  }
  const double radius = cutout.ray_spacing() * std::sqrt(count / std::numbers::pi);
  return [whole, radius, centre = (1 / count) * sum](std::span<const Point> at) {
    Vector values = whole(at);
    for (std::size_t i = 0; i < at.size(); ++i) {
      values[i] = length(at[i] - centre) < radius ? values[i] : 0;
    }
    return values;
  };
}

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
  // Fewer steps, in random directions, have the same squares on average.
  const std::size_t most_steps = scene.has_gridless_source() ? 24 : 64;
  if (steps.columns <= most_steps) {
    return steps;
  }
  Matrix mixtures(steps.columns, most_steps);
  const Random random(0, Stream::uncertainty);
  for (std::size_t i = 0; i < mixtures.values.size(); ++i) {
    mixtures.values[i] = random.sign(i) / std::sqrt(most_steps);
  }
  return product(steps, mixtures);
}

/// Half a σ along each, and on whichever side has room.
Points nearby_lenses(const Communicator& comm, const Scene& scene, const Domain& domain,
                     const FitState& state) {
  Points points;
  const Matrix steps =
      state.covariance.rows == 0 ? Matrix() : steps_of_one_sigma(scene, domain, state.covariance);
  for (std::size_t k = 0; k < steps.columns; ++k) {
    points.push_back(comm.from_root(
        std::ranges::max(domain.advance(state.best(), steps.column(k), 0.5),
                         domain.advance(state.best(), steps.column(k), -0.5), {},
                         [&](const Vector& to) { return domain.distance(state.best(), to); })));
  }
  return points;
}

Grid picture_grid(const Cutout& cutout, const Photometry& light) {
  const double width = 2 * std::max(light.radius_holding(0.995), 4 * cutout.pixel_scale());
  const double spacing = std::max(tuning.source.picture_spacing * cutout.resolution(), width / 400);
  const int side = static_cast<int>(std::ceil(width / spacing));
  return {{side, side}, spacing, light.centroid()};
}

}  // namespace

std::vector<SourceFigures> measure_sources(SourceTerm& term, const Adaptation& adaptation,
                                           const FittedSource& fitted, const Domain& domain,
                                           const FitState& state) {
  const Cutout& cutout = term.pixels().cutout();
  const Crew crew(term.pixels().ranks());
  const bool knows_errors = std::isfinite(dot(state.covariance.values, state.covariance.values));
  const Points lenses =
      knows_errors ? nearby_lenses(crew.comm(), cutout.scene(), domain, state) : Points();
  std::vector<std::vector<Brightness>> moved;
  for (const Vector& lens : lenses) {
    moved.push_back(term.brightness_at(lens));
  }
  std::vector<SourceFigures> all;
  for (std::size_t k = 0; k < fitted.lights.size(); ++k) {
    const SourceLight& light = fitted.lights[k];
    const SourceGauge gauge(cutout, state.best(), adaptation.sources[k], light);
    SourceFigures& own =
        all.emplace_back(SourceFigures{picture_grid(cutout, gauge.photometry(light.brightness)),
                                       gauge.figures(light.brightness, light.lensed_fluxes, 0),
                                       Vector(3, knows_errors ? 0 : std::nan(""))});
    const auto add = [&](std::size_t count, double weight, const auto& figures_of) {
      const Matrix figures = crew.columns(count, own.values.size(), figures_of);
      for (std::size_t j = 0; j < count; ++j) {
        for (std::size_t i = 0; i < figures.rows; ++i) {
          own.variances[i] += weight * std::pow(figures(i, j) - own.values[i], 2);
        }
      }
    };
    add(light.draws.size(), 1 / static_cast<double>(light.draws.size()),
        [&](std::size_t j) { return gauge.figures(light.draws[j], light.lensed_fluxes, j + 1); });
    // Any share of that light is as likely to be the source's, and such shares have a mean square
    // of ⅓.
    add(cutout.is_field() ? 0 : 1, 1.0 / 3, [&](std::size_t) {
      const Vector inner =
          gauge.figures(imaged_twice(cutout, state.best(), light.brightness), {}, 0);
      return inner.front() > 0 ? inner : own.values;
    });
    add(lenses.size(), 4, [&](std::size_t j) {
      return SourceGauge(cutout, lenses[j], adaptation.sources[k], light)
          .figures(moved[j][k], light.lensed_fluxes, 0);
    });
  }
  return all;
}

}  // namespace lenstile
