#include "light/point_images.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "data/exposures.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {
namespace {

/// `column` is of the whole cutout.
void add_on_part(Values column, const Cutout::Part& part, double factor, const Patch& stamp) {
  for (std::size_t i = 0; i < part.count(); ++i) {
    if (const auto [x, y] = part.blur.outputs()[i]; stamp.rect.contains(x, y)) {
      column[part.first_pixel + i] += factor * stamp.values[stamp.rect.index(x, y)];
    }
  }
}

void remove_part_along(Values column, ConstValues direction) {
  add_scaled(column, -dot(column, direction) / (dot(direction, direction) + 1e-300), direction);
}

/// The most that a PSF has at this distance or beyond. Past its edge it falls as a wing does.
double level_beyond(const Image& psf, double radius) {
  const Point centre{std::floor(psf.size.nx / 2.0), std::floor(psf.size.ny / 2.0)};
  const double edge = std::min({radius, centre.x, centre.y});
  double level = 0;
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    level = length(Point{1.0 * x, 1.0 * y} - centre) >= edge ? std::max(level, psf(x, y)) : level;
  });
  return radius > edge ? level * std::pow(edge / radius, 3) : level;
}

}  // namespace

PointState PointState::first(const Scene& scene, std::size_t band) {
  PointState state{scene.points->refines_psf ? tuning.points.first_psf_error : 0};
  const std::vector<Exposure> exposures = exposures_of(scene, band);
  for (const PointSource& source : scene.points->sources) {
    for (std::size_t i = 0; i < source.places.size(); ++i) {
      state.places.push_back(source.places[i]);
      for (const Exposure& exposure : exposures) {
        state.fluxes.push_back(source.sightings[exposure.number][i].flux);
      }
    }
  }
  return state;
}

void PointState::append_to(Vector& numbers) const {
  numbers.insert(numbers.end(), {psf_error, noise_share, static_cast<double>(places.size()),
                                 static_cast<double>(fluxes.size())});
  for (const Point place : places) {
    numbers.insert(numbers.end(), {place.x, place.y});
  }
  numbers.insert(numbers.end(), fluxes.begin(), fluxes.end());
}

PointState PointState::of(Pieces& numbers) {
  const Vector head = numbers.take(4);
  PointState state{head[0], head[1]};
  for (int k = 0; k < head[2]; ++k) {
    const Vector place = numbers.take(2);
    state.places.push_back({place[0], place[1]});
  }
  state.fluxes = numbers.take(head[3]);
  return state;
}

PointImages::PointImages(const Cutout& cutout, ConstValues point, PointState state)
    : cutout_(&cutout),
      lens_(std::in_place, cutout.scene(), state.places),
      state_(std::move(state)),
      point_(point.begin(), point.end()),
      stamps_(cutout.count(), state_.fluxes.size()),
      derivatives_(cutout.count(), 2 * state_.places.size()) {
  const Scene& scene = cutout.scene();
  const std::size_t parts = cutout.parts().size();
  std::vector<std::vector<Point>> on_grids(parts);
  for (std::size_t k = 0; k < parts; ++k) {
    const Cutout::Part& part = cutout.parts()[k];
    const Exposure& exposure = part.exposure;
    for (std::size_t i = 0; i < state_.places.size(); ++i) {
      const Point place = on_grids[k].emplace_back(
          exposure.to_grid(drift_of(scene, exposure, point).inverse()(state_.places[i])));
      add_on_part(stamps_.column(i * parts + k), part, 1,
                  stamp_at(exposure, scene.points->interpolation, place));
      const auto [by_x, by_y] = stamp_derivatives(exposure, scene.points->interpolation, place);
      for (const std::size_t along : {0U, 1U}) {
        const Point move =
            state_.fluxes[i * parts + k] *
            exposure.placement.linear.inverse()(along == 0 ? Point{1, 0} : Point{0, 1});
        add_on_part(derivatives_.column(2 * i + along), part, move.x, by_x);
        add_on_part(derivatives_.column(2 * i + along), part, move.y, by_y);
      }
    }
  }
  for (const PointSource& source : scene.points->sources) {
    scatters_.insert(scatters_.end(), 2 * source.places.size(), source.scatter);
  }
  freedoms_ = derivatives_;
  for (std::size_t k = 0; k < scatters_.size(); ++k) {
    scale(freedoms_.column(k), scatters_[k]);
  }
  for (std::size_t k = 0; k < parts && state_.psf_error > 0; ++k) {
    add_corrections(k, on_grids[k]);
  }
}

/// Bumps on rings of lattices that double in spacing, each as high as the PSF is there. They may
/// not shift the PSF, since that would part the points from their host and their lens.
void PointImages::add_corrections(std::size_t part, const std::vector<Point>& places) {
  constexpr int reach = 4;
  constexpr double in_core = 69;
  constexpr double a_ring = 48;
  const Cutout::Part& image = cutout_->parts()[part];
  const std::size_t parts = cutout_->parts().size();
  const PsfField& field = image.exposure.psf;
  const Image psf = field.at(field.tiles.nx / 2, field.tiles.ny / 2);
  const double finest = std::max(1.0, psf_width(field) / 1.6);
  const int rings = std::clamp(
      static_cast<int>((tuning.points.most_corrections / static_cast<double>(parts) - in_core) /
                       a_ring),
      0, 2);
  std::array<Vector, 2> shifts{Vector(cutout_->count()), Vector(cutout_->count())};
  for (std::size_t k = 0; k < derivatives_.columns; ++k) {
    add_scaled(Values(shifts[k % 2]).subspan(image.first_pixel, image.count()), 1,
               derivatives_.column(k).subspan(image.first_pixel, image.count()));
  }
  remove_part_along(shifts[1], shifts[0]);
  for (int ring = 0; ring <= rings; ++ring) {
    const double spacing = std::ldexp(finest, ring);
    const double width = 0.6 * spacing;
    for_each_pixel(Rect{0, 0, 1, 1}.grown(reach, reach), [&](int i, int j) {
      const Point node{1.0 * i, 1.0 * j};
      if (length(node) > reach + 0.5 || (ring > 0 && length(node) < 2.3)) {
        return;
      }
      const double height = state_.psf_error * level_beyond(psf, spacing * length(node));
      Vector column(cutout_->count());
      for (std::size_t k = 0; k < places.size(); ++k) {
        const Point centre =
            Point{image.grid().column_of(places[k].x), image.grid().row_of(places[k].y)} +
            spacing * node;
        for (std::size_t n = 0; n < image.count(); ++n) {
          const auto [x, y] = image.blur.outputs()[n];
          if (const double far = square(Point{1.0 * x, 1.0 * y} - centre) / (width * width);
              far < 25) {
            column[image.first_pixel + n] +=
                state_.fluxes[k * parts + part] * height * std::exp(-far / 2);
          }
        }
      }
      for (const Vector& shift : shifts) {
        remove_part_along(column, shift);
      }
      freedoms_.append_column(column);
      gains_.emplace_back(part, 2 * std::numbers::pi * width * width * height);
    });
  }
}

Vector PointImages::drift(ConstValues point) const {
  Vector drift(cutout_->count());
  const std::vector<Point> images = lens_ ? lens_->images_at(point) : std::vector<Point>();
  for (const Cutout::Part& part : cutout_->parts()) {
    const Affine back = drift_of(cutout_->scene(), part.exposure, point_) *
                        drift_of(cutout_->scene(), part.exposure, point).inverse();
    const auto own = [&](auto all) { return all.subspan(part.first_pixel, part.count()); };
    for (std::size_t i = 0; i < images.size(); ++i) {
      const Point move = back(images[i]) - state_.places[i];
      add_scaled(own(Values(drift)), move.x, own(derivatives_.column(2 * i)));
      add_scaled(own(Values(drift)), move.y, own(derivatives_.column(2 * i + 1)));
    }
  }
  return drift;
}

PointState PointImages::updated(ConstValues point, Vector fluxes, ConstValues amplitudes,
                                ConstValues settled) const {
  PointState next = state_;
  next.fluxes = std::move(fluxes);
  const std::vector<Point> images = lens_ ? lens_->images_at(point) : std::vector<Point>();
  for (std::size_t i = 0; i < images.size(); ++i) {
    const Point move = images[i] - state_.places[i] +
                       scatters_[2 * i] * Point{amplitudes[2 * i], amplitudes[2 * i + 1]};
    // A lens that is far out must not drag a faint image off its pixels.
    next.places[i] = state_.places[i] +
                     std::min(1.0, cutout_->pixel_scale() / 2 / (length(move) + 1e-100)) * move;
  }
  if (!gains_.empty()) {
    const ConstValues own = amplitudes.last(gains_.size());
    const double count = dot(settled.last(own.size()), Vector(own.size(), 1));
    next.psf_error = std::clamp(state_.psf_error * std::sqrt(dot(own, own) / (count + 0.01)),
                                tuning.points.least_psf_error, 1.0);
  }
  return next;
}

Vector PointImages::total_fluxes(Vector fluxes, ConstValues amplitudes) const {
  const std::size_t parts = cutout_->parts().size();
  for (std::size_t k = 0; k < gains_.size(); ++k) {
    const auto [part, gain] = gains_[k];
    for (std::size_t i = part; i < fluxes.size(); i += parts) {
      fluxes[i] += state_.fluxes[i] * gain * amplitudes[scatters_.size() + k];
    }
  }
  return fluxes;
}

}  // namespace lenstile
