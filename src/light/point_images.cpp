#include "light/point_images.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"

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

/// Returns how much of the direction it took off.
double remove_part_along(Values column, ConstValues direction) {
  const double part = dot(column, direction) / (dot(direction, direction) + 1e-300);
  add_scaled(column, -part, direction);
  return part;
}

/// A host's nucleus could take any share of the images' light, with the PSF's errors as its reward.
/// So an image that the first look measured well is held to that flux, within its share.
bool is_held(const Sighting& first) {
  return tuning.points.rough_share * first.flux > first.flux_error;
}

}  // namespace

PointState PointState::first(const Scene& scene, std::size_t band) {
  const std::vector<Exposure> exposures = exposures_of(scene, band);
  PointState state{
      .psf_errors =
          Vector(PsfLevels::zones, scene.points->refines_psf ? tuning.points.first_psf_error : 0),
      .noise_shares = Vector(PsfLevels::zones, tuning.points.rough_wing_share),
      .corrections = std::vector<PsfCorrection>(exposures.size())};
  state.noise_shares.front() = tuning.points.rough_share;
  for (const PointSource& source : scene.points->sources) {
    for (std::size_t i = 0; i < source.places.size(); ++i) {
      state.places.push_back(source.places[i]);
      for (const Exposure& exposure : exposures) {
        state.fluxes.push_back(std::max(source.sightings[exposure.number][i].flux, 0.0));
      }
    }
  }
  return state;
}

/// A negative count of places says that the outer zones and the corrections follow.
void PointState::append_to(Vector& numbers) const {
  const auto append = [&](ConstValues more) {
    numbers.insert(numbers.end(), more.begin(), more.end());
  };
  append(Vector{psf_errors.front(), noise_shares.front(), -static_cast<double>(places.size()),
                static_cast<double>(fluxes.size())});
  for (const Point place : places) {
    append(Vector{place.x, place.y});
  }
  append(fluxes);
  append(ConstValues(psf_errors).subspan(1));
  append(ConstValues(noise_shares).subspan(1));
  for (const PsfCorrection& correction : corrections) {
    const Vector own = correction.numbers();
    numbers.push_back(static_cast<double>(own.size()));
    append(own);
  }
}

PointState PointState::of(Pieces& numbers) {
  const Vector head = numbers.take(4);
  PointState state{Vector(PsfLevels::zones, head[0]), Vector(PsfLevels::zones, head[1])};
  for (int k = 0; k < std::abs(head[2]); ++k) {
    const Vector place = numbers.take(2);
    state.places.push_back({place[0], place[1]});
  }
  state.fluxes = numbers.take(head[3]);
  state.corrections.resize(state.fluxes.size() / std::max<std::size_t>(state.places.size(), 1));
  if (head[2] < 0) {
    std::ranges::copy(numbers.take(PsfLevels::zones - 1), state.psf_errors.begin() + 1);
    std::ranges::copy(numbers.take(PsfLevels::zones - 1), state.noise_shares.begin() + 1);
    for (PsfCorrection& correction : state.corrections) {
      correction = PsfCorrection::of(numbers.take(numbers.take(1).front()));
    }
  }
  return state;
}

PointImages::PointImages(const Cutout& cutout, ConstValues point, PointState state)
    : cutout_(&cutout),
      lens_(std::in_place, cutout.scene(), state.places),
      state_(std::move(state)),
      point_(point.begin(), point.end()),
      noise_(cutout.count()),
      expected_(cutout.count()),
      derivatives_(cutout.count(), 2 * state_.places.size()),
      freedoms_(cutout.count(), state_.fluxes.size() + derivatives_.columns) {
  for (const PointSource& source : cutout.scene().points->sources) {
    for (std::size_t i = 0; i < source.places.size(); ++i) {
      for (const Cutout::Part& part : cutout.parts()) {
        flux_widths_.push_back(
            is_held(source.sightings[part.exposure.number][i]) ? tuning.points.rough_share : 1);
      }
    }
  }
  for (std::size_t part = 0; part < cutout.parts().size(); ++part) {
    add_part(part);
  }
  for (const PointSource& source : cutout.scene().points->sources) {
    scatters_.insert(scatters_.end(), 2 * source.places.size(), source.scatter);
  }
  for (std::size_t k = 0; k < scatters_.size(); ++k) {
    add_scaled(freedoms_.column(state_.fluxes.size() + k), scatters_[k], derivatives_.column(k));
  }
}

void PointImages::add_part(std::size_t part) {
  const Scene& scene = cutout_->scene();
  const Cutout::Part& own = cutout_->parts()[part];
  const Exposure& exposure = scene.exposures[own.exposure.number];
  const PsfLevels levels(exposure.psf);
  const Linear to_grid = exposure.placement.linear.inverse();
  Matrix light(cutout_->count(), 3);
  std::vector<Point> in_pixels;
  for (std::size_t i = 0; i < state_.places.size(); ++i) {
    const std::size_t index = i * cutout_->parts().size() + part;
    const double flux = state_.fluxes[index];
    const Point place =
        exposure.to_grid(drift_of(scene, exposure, point_).inverse()(state_.places[i]));
    in_pixels.push_back({own.grid().column_of(place.x), own.grid().row_of(place.y)});
    const Values stamp = freedoms_.column(index);
    add_on_part(stamp, own, 1, stamp_at(exposure, scene.points->interpolation, place));
    noise_.add(own, levels, in_pixels.back(), flux, stamp);
    scale(stamp, flux);
    add_scaled(light.column(0), 1, stamp);
    scale(stamp, flux_widths_[index]);
    const std::array<Patch, 2> by = stamp_derivatives(exposure, scene.points->interpolation, place);
    for (const std::size_t along : {0U, 1U}) {
      const Point move = flux * to_grid(along == 0 ? Point{1, 0} : Point{0, 1});
      add_on_part(derivatives_.column(2 * i + along), own, move.x, by[0]);
      add_on_part(derivatives_.column(2 * i + along), own, move.y, by[1]);
      add_on_part(light.column(1 + along), own, flux * own.grid().pixel_scale, by[along]);
    }
  }
  add_scaled(expected_, 1, light.column(0));
  if (state_.psf_errors.front() > 0) {
    add_corrections(part, levels, in_pixels, std::move(light));
  }
}

/// Each bump is as high as the PSF is there. They may not shift the PSF, since that would part the
/// points from their lens.
void PointImages::add_corrections(std::size_t part, const PsfLevels& levels,
                                  const std::vector<Point>& places, Matrix light) {
  constexpr Tuning::Points rules = tuning.points;
  constexpr double least_signal = 0.05;
  const Cutout::Part& image = cutout_->parts()[part];
  const std::size_t parts = cutout_->parts().size();
  double signal = 0;
  for (std::size_t k = 0; k < places.size(); ++k) {
    signal = std::hypot(signal, state_.fluxes[k * parts + part]);
  }
  signal *= image.count() > 0
                ? std::ranges::max(
                      ConstValues(cutout_->weights()).subspan(image.first_pixel, image.count()))
                : 0;
  double reach = 2 * levels.width();
  while (reach < 20 * levels.width() && signal * levels.highest(reach) > 2) {
    reach += 1;
  }
  const double finest = std::max(rules.finest_correction, rules.correction_widths * levels.width());
  for (Bump bump : bumps_within(reach, finest,
                                std::max(rules.most_corrections / static_cast<double>(parts),
                                         rules.fewest_corrections))) {
    const double radius = length(bump.node);
    const std::size_t zone = levels.zone(radius);
    bump.height =
        state_.psf_errors[zone] * std::sqrt(levels.typical(radius) * levels.highest(radius));
    if (signal * bump.height * bump.width < least_signal) {
      continue;
    }
    Vector column(cutout_->count());
    for (std::size_t k = 0; k < places.size(); ++k) {
      for (std::size_t n = image.first_pixel; const auto [x, y] : image.blur.outputs()) {
        column[n++] +=
            state_.fluxes[k * parts + part] * bump.at(Point{1.0 * x, 1.0 * y} - places[k]);
      }
    }
    add_scaled(column, -bump.flux(), light.column(0));
    const Point shift{-remove_part_along(column, light.column(1)),
                      -remove_part_along(column, light.column(2))};
    freedoms_.append_column(column);
    corrections_.push_back({part, zone, bump, shift});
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

Vector PointImages::fluxes(ConstValues amplitudes) const {
  Vector all = state_.fluxes;
  for (std::size_t k = 0; k < all.size(); ++k) {
    all[k] *= 1 + flux_widths_[k] * amplitudes[k];
  }
  return all;
}

Vector PointImages::flux_variances(ConstValues settled) const {
  Vector all = state_.fluxes;
  for (std::size_t k = 0; k < all.size(); ++k) {
    all[k] = std::pow(flux_widths_[k] * all[k], 2) * std::max(1 - settled[k], 0.0);
  }
  return all;
}

/// An image that the data do not measure, as in a galaxy's core, is expected to be as bright as the
/// lens and its siblings say.
Vector PointImages::expected_fluxes(ConstValues point, ConstValues amplitudes,
                                    ConstValues settled) const {
  const std::size_t parts = cutout_->parts().size();
  Vector all = fluxes(amplitudes);
  const Vector variances = flux_variances(settled);
  const auto is_measured = [&](std::size_t k) { return all[k] > 3 * std::sqrt(variances[k]); };
  for (std::size_t first = 0;
       const LensedPoint& source : lens_ ? lens_->predict(point) : std::vector<LensedPoint>()) {
    for (std::size_t part = 0; part < parts; ++part) {
      double flux = 0;
      double magnification = 1e-300;
      for (std::size_t i = 0; i < source.images.size(); ++i) {
        if (const std::size_t k = (first + i) * parts + part; is_measured(k)) {
          flux += all[k];
          magnification += std::abs(source.magnifications[i]);
        }
      }
      for (std::size_t i = 0; i < source.images.size(); ++i) {
        if (const std::size_t k = (first + i) * parts + part; !is_measured(k)) {
          all[k] = flux > 0
                       ? flux * std::min(std::abs(source.magnifications[i]) / magnification, 1.0)
                       : state_.fluxes[k];
        }
      }
    }
    first += source.images.size();
  }
  for (std::size_t k = 0; k < all.size(); ++k) {
    all[k] = flux_widths_[k] < 1 ? state_.fluxes[k] : all[k];
  }
  return all;
}

PointState PointImages::updated(ConstValues point, ConstValues amplitudes,
                                ConstValues settled) const {
  PointState next = state_;
  next.fluxes = expected_fluxes(point, amplitudes, settled);
  const ConstValues moves = amplitudes.subspan(state_.fluxes.size());
  const std::vector<Point> images = lens_ ? lens_->images_at(point) : std::vector<Point>();
  for (std::size_t i = 0; i < images.size(); ++i) {
    const Point move =
        images[i] - state_.places[i] + scatters_[2 * i] * Point{moves[2 * i], moves[2 * i + 1]};
    // A lens that is far out must not drag a faint image off its pixels.
    next.places[i] = state_.places[i] +
                     std::min(1.0, cutout_->pixel_scale() / 2 / (length(move) + 1e-100)) * move;
  }
  std::ranges::fill(next.corrections, PsfCorrection());
  // A zone that the data hardly settle keeps its size.
  Vector powers(PsfLevels::zones, 0.3);
  Vector counts = powers;
  for (std::size_t k = amplitudes.size() - corrections_.size();
       const Correction& own : corrections_) {
    powers[own.zone] += amplitudes[k] * amplitudes[k];
    counts[own.zone] += settled[k];
    PsfCorrection& sum = next.corrections[own.part];
    Bump& bump = sum.bumps.emplace_back(own.bump);
    bump.height *= amplitudes[k];
    sum.lost_flux += bump.flux();
    sum.shift = sum.shift + amplitudes[k++] * own.shift;
  }
  for (std::size_t zone = 0; zone < PsfLevels::zones && state_.psf_errors[zone] > 0; ++zone) {
    next.psf_errors[zone] =
        std::clamp(state_.psf_errors[zone] * std::sqrt(powers[zone] / counts[zone]),
                   tuning.points.least_psf_error, 1.0);
  }
  return next;
}

}  // namespace lenstile
