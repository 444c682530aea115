#include "likelihood/imaging/band_pixels.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "data/photon_noise.hpp"
#include "lenstile/core/minimise.hpp"

namespace lenstile {
namespace {

void mask_out(const Neighbour& neighbour, const Cutout& cutout, Values weights) {
  for (std::size_t i = 0; i < weights.size(); ++i) {
    weights[i] = length(cutout.place_of(i) - neighbour.centre) < neighbour.radius ? 0 : weights[i];
  }
}

/// For each image, the number of values that are not zero, and the sum of their squares.
Matrix squares_by_image(const Cutout& cutout, ConstValues values) {
  Matrix sums(2, cutout.exposures().size());
  for (const Cutout::Part& part : cutout.parts()) {
    const ConstValues own = values.subspan(part.first_pixel, part.count());
    sums(0, part.image) += static_cast<double>(std::ssize(own) - std::ranges::count(own, 0.0));
    sums(1, part.image) += dot(own, own);
  }
  cutout.comm().sum(sums.values);
  return sums;
}

/// Without the harmonics or the correlation. `fitted` is the number of unknowns behind the
/// residual.
BandNoise likeliest_noise(const Cutout& cutout, ConstValues weights, ConstValues residual,
                          ConstValues light, double fitted) {
  const Communicator& comm = cutout.comm();
  const double count =
      comm.sum(static_cast<double>(std::ssize(weights) - std::ranges::count(weights, 0.0)));
  Vector white(weights.size());
  // With the variance profiled out, so that `ratio` is the share over its root.
  const auto cost = [&](double ratio) {
    double logs = 0;
    for (std::size_t i = 0; i < white.size(); ++i) {
      const double widening = 1 + std::pow(ratio * light[i] * weights[i], 2);
      white[i] = residual[i] * weights[i] / std::sqrt(widening);
      logs += std::log(widening);
    }
    // The ranks must take the same steps.
    return comm.from_root(count * std::log(comm.dot(white, white) + 1e-300) + comm.sum(logs));
  };
  const bool has_light = !cutout.is_field() || cutout.scene().points;
  double ratio = !has_light ? 0 : minimise_on_log_scale(cost, 0.003, 2, 0.05);
  ratio = cost(ratio) < cost(0) - tuning.source.least_share_gain ? ratio : 0;
  cost(ratio);
  const double squares = comm.dot(white, white) + 1e-300;
  const double variance =
      std::max(squares / std::max(count - fitted, count / 4), tuning.source.least_variance);
  BandNoise noise{variance, ratio * std::sqrt(variance)};
  if (lists_exposures(cutout.scene())) {
    const Matrix sums = squares_by_image(cutout, white);
    for (std::size_t image = 0; image < sums.columns; ++image) {
      const double share = sums(1, image) / squares;
      noise.by_image.push_back(share > 0 ? share * count / sums(0, image) : 1);
    }
  }
  return noise;
}

}  // namespace

BandPixels::BandPixels(std::shared_ptr<const Cutout> cutout, ConstValues point, LightTerms terms,
                       bool light_moves, Crew crew)
    : cutout_(std::move(cutout)),
      crew_(std::move(crew)),
      terms_(std::move(terms)),
      moves_light_(light_moves ? scene().parameters.axes_of("light.") : std::vector<bool>()),
      moves_points_(moves_light_.size()),
      point_(point.begin(), point.end()) {
  weights_ = unmasked_weights();
  // A field's galaxies could take in the arcs, so only its points add to σ, and it has no
  // harmonics.
  if (cutout_->is_field()) {
    stamps_ = std::make_shared<const LightStamps>(*cutout_, point, terms_.point_moves);
    light_ = stamps_->first_points();
    return;
  }
  columns_ = light_columns(*cutout_, point, terms_, crew_);
  if (cutout_->shows_points()) {
    points_ = PointImages(*cutout_, point, PointState::first(scene(), cutout_->band()));
    moves_points_ = lensing_axes(scene().parameters);
    std::transform(moves_points_.begin(), moves_points_.end(),
                   pointing_axes(scene(), cutout_->band()).begin(), moves_points_.begin(),
                   std::logical_or());
  }
  Light alone = fit_light(point, Vector(cutout_->count()));
  light_ = std::move(alone.harmonics);
  add_product(light_, 1, columns_, alone.amplitudes);
  Vector sorted = light_;
  const auto faint = sorted.begin() + std::ssize(sorted) / 10;
  std::ranges::nth_element(sorted, faint);
  for (double& value : light_) {
    value -= *faint;
  }
  harmonics_ = Harmonics(*cutout_, point, light_);
}

void BandPixels::measure_pointing_derivatives(Vector amplitudes) {
  const Parameters& parameters = scene().parameters;
  const std::vector<bool> is_pointing = pointing_axes(scene(), cutout_->band());
  if (stamps_ || std::ranges::count(is_pointing, true) == 0) {
    return;
  }
  if (amplitudes.empty()) {
    amplitudes = fit_light(point_, Vector(cutout_->count())).amplitudes;
  }
  amplitudes.resize(columns_.columns);
  drifted_for_.clear();
  const auto add_on = [](const Cutout::Part& part, Vector& sum, double factor, ConstValues added) {
    sum.resize(added.size());
    add_scaled(Values(sum).subspan(part.first_pixel, part.count()), factor,
               added.subspan(part.first_pixel, part.count()));
  };
  const Vector light = combination(columns_, amplitudes);
  Vector model = light;
  if (!noise_.arcs.empty()) {
    add_scaled(model, 1, noise_.arcs);
  }
  // No pixel is of two images, so one step serves the same parameter of them all.
  for (const char* name : {"offset_x", "offset_y", "rotation", "flux_scale"}) {
    constexpr double step = 1e-5;
    std::vector<std::pair<const Cutout::Part*, std::size_t>> moving;
    Vector moved = point_;
    for (const Cutout::Part& part : cutout_->parts()) {
      if (!is_steered(scene(), part.exposure)) {
        continue;
      }
      for (const Parameters::Entry& entry : parameters.sections().at(part.exposure.section)) {
        if (entry.axis >= 0 && entry.spec.name == name) {
          moving.emplace_back(&part, entry.axis);
          moved[entry.axis] = point_[entry.axis] + step;
        }
      }
    }
    if (moving.empty()) {
      continue;
    }
    Vector change = combination(light_columns(*cutout_, moved, terms_, crew_), amplitudes);
    add_scaled(change, -1, light);
    for (const auto& [part, axis] : moving) {
      const double gain = gain_of(scene(), part->exposure, point_);
      add_on(*part, pointing_derivatives_[axis], gain / step, change);
      add_on(*part, pointing_derivatives_[axis],
             (gain_of(scene(), part->exposure, moved) - gain) / step, model);
    }
  }
  for (const Cutout::Part& part : cutout_->parts()) {
    add_on(part, gained_, gain_of(scene(), part.exposure, point_) - 1, model);
  }
}

Vector BandPixels::light_drift(ConstValues point) const {
  Vector drift = gained_;
  drift.resize(cutout_->count());
  for (const auto& [axis, derivative] : pointing_derivatives_) {
    add_scaled(drift, point[axis] - point_[axis], derivative);
  }
  return drift;
}

/// Until their noise is set, the lens is not known, and they stay where they were measured.
Vector BandPixels::point_drift(ConstValues point) const {
  Vector light = points_.expected();
  light.resize(cutout_->count());
  if (noise_.points) {
    add_scaled(light, 1, points_.drift(point));
  }
  return light;
}

Vector BandPixels::left_by(ConstValues point, ConstValues arcs) const {
  Vector rest = cutout_->data();
  add_scaled(rest, -1, arcs);
  add_scaled(rest, -1, light_drift(point));
  add_scaled(rest, -1, point_drift(point));
  return rest;
}

Vector BandPixels::widened_by_points(Vector weights, const std::optional<PointState>& points,
                                     double variance) const {
  const Vector added = points ? points_.noise().variances(points->noise_shares) : Vector();
  for (std::size_t i = 0; i < added.size(); ++i) {
    weights[i] /= std::sqrt(1 + added[i] * weights[i] * weights[i] / variance);
  }
  return weights;
}

Vector BandPixels::weights_beside_points() const {
  return widened_by_points(unmasked_weights(), noise_.points, noise_.variance);
}

Vector BandPixels::given_weights() const {
  Vector weights = cutout_->weights();
  for (const Neighbour& neighbour : terms_.neighbours) {
    mask_out(neighbour, *cutout_, weights);
  }
  return weights;
}

Vector BandPixels::unmasked_weights() const {
  Vector weights = given_weights();
  if (!noise_.photons.empty()) {
    multiply_each(weights, noise_.photons, weights);
  }
  return weights;
}

void BandPixels::add(const Neighbour& neighbour) {
  terms_.neighbours.push_back(neighbour);
  mask_out(neighbour, *cutout_, weights_);
  append_neighbour(columns_, *cutout_, neighbour);
  foreground_.reset();
}

void BandPixels::set_noise(const BandNoise& noise) {
  noise_ = noise;
  weights_ = unmasked_weights();
  if (noise.points) {
    points_ = PointImages(*cutout_, point_, *noise.points);
    weights_ = widened_by_points(std::move(weights_), noise.points, noise.variance);
  }
  for (std::size_t i = 0; i < weights_.size(); ++i) {
    const double misfit = noise.light_share * light_[i] * weights_[i];
    weights_[i] /= std::sqrt(noise.correlation * (noise.variance + misfit * misfit));
  }
  for (const Cutout::Part& part : cutout_->parts()) {
    scale(Values(weights_).subspan(part.first_pixel, part.count()),
          noise.by_image.empty() ? 1 : 1 / std::sqrt(noise.by_image[part.image]));
  }
  foreground_.reset();
}

void BandPixels::widen_on_arcs(ConstValues point, double share) {
  const Vector left = at(point).data();
  for (std::size_t i = 0; i < weights_.size(); ++i) {
    weights_[i] /= std::hypot(1.0, share * std::max(left[i] - 2, 0.0));
  }
  foreground_.reset();
}

Harmonics::Sizes BandPixels::better_harmonics(ConstValues point, ConstValues arcs) {
  if (noise_.harmonics.even == 0) {
    return {tuning.search.even_harmonics, tuning.search.odd_harmonics};
  }
  const Vector amplitudes = fit_light(point, arcs).harmonic_amplitudes;
  return harmonics_.updated(noise_.harmonics, amplitudes, at(point).harmonics_settled());
}

PointState BandPixels::better_points(ConstValues point, ConstValues arcs, Vector residual) {
  const Light light = fit_light(point, arcs);
  const Foreground& foreground = at(point);
  PointState better =
      points_.updated(point, light.freedoms,
                      ConstValues(foreground.harmonics_settled()).last(light.freedoms.size()));
  // The corrections take up some of each pixel's noise, which is put back.
  Vector taken(residual.size());
  for (std::size_t k = 0; k < foreground.basis().columns; ++k) {
    std::ranges::transform(foreground.basis().column(k), taken, taken.begin(),
                           [](double own, double sum) { return sum + own * own; });
  }
  Vector others = unmasked_weights();
  for (std::size_t i = 0; i < others.size(); ++i) {
    residual[i] /= std::sqrt(std::max(1 - taken[i], 0.1));
    others[i] = noise_.variance / (others[i] * others[i]);
  }
  better.noise_shares = points_.noise().likeliest_shares(residual, others, better.noise_shares);
  const Vector added = points_.noise().of_outliers(residual, others, better.noise_shares);
  noise_.photons.resize(added.size(), 1);
  for (std::size_t i = 0; i < added.size(); ++i) {
    noise_.photons[i] /= std::sqrt(1 + added[i] / others[i]);
  }
  return better;
}

/// The source takes the smooth part out of the noise beneath it, so the arcs are left out if they
/// leave enough. Outliers are clipped, or a few would set the correlation of all. A field's pixels
/// are nearly all on its arcs, and its correlation is only the one factor.
void BandPixels::measure_correlation(ConstValues residual, ConstValues arcs, double unknowns) {
  constexpr double faint = 0.5;
  constexpr double outlier = 4;
  const Communicator& comm = cutout_->comm();
  Vector all(residual.size());
  Vector blank(residual.size());
  for (std::size_t i = 0; i < all.size(); ++i) {
    all[i] = std::clamp(residual[i] * weights_[i], -outlier, outlier);
    blank[i] = arcs[i] * weights_[i] < faint ? all[i] : 0;
  }
  double binned = 0;
  for (const Cutout::Part& part : cutout_->parts()) {
    binned +=
        binned_power(part.blur.cells(), ConstValues(all).subspan(part.first_pixel, part.count()));
  }
  BandNoise noise = noise_;
  noise.correlation = std::max(comm.sum(binned) / (comm.dot(all, all) + 1e-300), 1.0);
  if (stamps_) {
    return set_noise(noise);
  }
  noise.covariances = crew_.comm().from_root(
      Whitener::measure(*cutout_, 3 * dot(blank, blank) > dot(all, all) ? blank : all));
  if (noise.covariances.empty()) {
    return;
  }
  Vector white(residual.begin(), residual.end());
  Whitener(*cutout_, weights_, noise.covariances).apply(white);
  const Matrix sums = squares_by_image(*cutout_, white);
  double count = 0;
  for (std::size_t image = 0; image < sums.columns; ++image) {
    count += sums(0, image);
  }
  const std::size_t each = noise.covariances.size() / sums.columns;
  for (std::size_t image = 0; image < sums.columns; ++image) {
    scale(Values(noise.covariances).subspan(image * each, each),
          sums(0, image) > 0
              ? sums(1, image) / sums(0, image) * count / std::max(count - unknowns, count / 4)
              : 1);
  }
  scale(noise.covariances, 1 / noise.correlation);
  set_noise(noise);
}

void BandPixels::learn_noise(ConstValues point, ConstValues arcs, double unknowns) {
  for (int pass = 0; pass < 3; ++pass) {
    Vector residual = cutout_->data();
    add_scaled(residual, -1, arcs);
    add_scaled(residual, -1, light_beside(point, arcs));
    if (!stamps_) {
      Vector model = cutout_->data();
      add_scaled(model, -1, residual);
      noise_.photons = crew_.comm().from_root(photon_factors(*cutout_, model));
    }
    const double fitted = unknowns + at(point).unknowns();
    const std::optional<PointState> points =
        noise_.points ? std::optional(better_points(point, arcs, residual)) : std::nullopt;
    BandNoise better =
        likeliest_noise(*cutout_, widened_by_points(unmasked_weights(), points, noise_.variance),
                        residual, light_, fitted);
    better.photons = noise_.photons;
    better.points = points;
    if (const LocalLight* local = at(point).local()) {
      better.smooth_width = local->better_smooth_width(fit_light(point, arcs).amplitudes);
    }
    better.harmonics = better_harmonics(point, arcs);
    set_noise(better);
    measure_correlation(residual, arcs, fitted);
  }
  if (stamps_ && !stamps_->points.empty()) {
    noise_.point_moves = stamps_->moves_of(fit_light(point, arcs).amplitudes);
  }
  if (!noise_.by_image.empty() && !stamps_) {
    noise_.light = fit_light(point, arcs).amplitudes;
  }
  if (std::ranges::any_of(cutout_->exposures(),
                          [&](const Exposure& one) { return fits_flux_scale(scene(), one); })) {
    noise_.arcs.assign(arcs.begin(), arcs.end());
  }
}

bool BandPixels::has_one_light(ConstValues a, ConstValues b) const {
  for (std::size_t axis = 0; axis < moves_light_.size(); ++axis) {
    if (moves_light_[axis] && a[axis] != b[axis]) {
      return false;
    }
  }
  return true;
}

const Foreground& BandPixels::at(ConstValues point) {
  if (!has_one_light(point, point_)) {
    for (std::size_t axis = 0; axis < moves_light_.size(); ++axis) {
      point_[axis] = moves_light_[axis] ? point[axis] : point_[axis];
    }
    columns_ = light_columns(*cutout_, point_, terms_, crew_);
    foreground_.reset();
  }
  if (!foreground_ && stamps_) {
    foreground_.emplace(*cutout_, stamps_, Whitener(*cutout_, weights_, noise_.covariances),
                        noise_.smooth_width.value_or(1));
  }
  if (!foreground_) {
    Matrix bound = harmonics_.columns(noise_.harmonics);
    for (std::size_t k = 0; k < points_.freedoms().columns; ++k) {
      bound.append_column(points_.freedoms().column(k));
    }
    foreground_.emplace(*cutout_, columns_, std::move(bound),
                        Whitener(*cutout_, weights_, noise_.covariances), crew_);
    ++foregrounds_;
    drifted_for_.clear();
  }
  if ((!pointing_derivatives_.empty() || noise_.points) &&
      !std::ranges::equal(point, drifted_for_)) {
    foreground_->set_data(left_by(point, Vector(cutout_->count())));
    drifted_for_.assign(point.begin(), point.end());
  }
  return *foreground_;
}

BandPixels::Light BandPixels::fit_light(ConstValues point, ConstValues arcs) {
  Light light{at(point).light_of(left_by(point, arcs))};
  light.points = point_drift(point);
  if (stamps_ && !stamps_->points.empty()) {
    light.fluxes = stamps_->fluxes_of(light.amplitudes);
    light.points = stamps_->points_of(light.amplitudes);
    add_scaled(light.harmonics, -1, light.points);
  } else if (const std::size_t count = points_.freedoms().columns; count > 0) {
    Vector& all = light.harmonic_amplitudes;
    light.freedoms.assign(all.end() - static_cast<std::ptrdiff_t>(count), all.end());
    all.resize(all.size() - count);
    light.fluxes = points_.fluxes(light.freedoms);
    light.flux_variances =
        points_.flux_variances(ConstValues(at(point).harmonics_settled()).last(count));
    add_product(light.harmonics, -1, points_.freedoms(), light.freedoms);
    add_product(light.points, 1, points_.freedoms(), light.freedoms);
  }
  return light;
}

Vector BandPixels::light_beside(ConstValues point, ConstValues arcs) {
  Light light = fit_light(point, arcs);
  if (!stamps_) {
    add_product(light.harmonics, 1, columns_, light.amplitudes);
  }
  add_scaled(light.harmonics, 1, light_drift(point));
  add_scaled(light.harmonics, 1, light.points);
  return std::move(light.harmonics);
}

double BandPixels::misfit(ConstValues point, ConstValues arcs) {
  const Vector left = at(point).seen(left_by(point, arcs));
  return cutout_->comm().dot(left, left);
}

/// A neighbour's pixels count as if they were fitted to the noise, so that the evidence does not
/// turn on the size of its mask. A correlation that is only a factor is taken out again, to first
/// order, and the result is then a variational bound.
double BandPixels::normalisation(ConstValues point, ConstValues arcs, double unknowns) {
  const double factor = noise_.covariances.empty() ? noise_.correlation : 1;
  Vector miss = light_beside(point, arcs);
  const Foreground& foreground = at(point);
  add_scaled(miss, 1, arcs);
  add_scaled(miss, -1, cutout_->data());
  multiply_each(miss, weights_, miss);
  double cost = (factor - 1) * dot(miss, miss);
  Vector counts{0, 0, foreground.noise().log_determinant()};
  for (std::size_t i = 0; i < weights_.size(); ++i) {
    const bool is_masked = weights_[i] == 0;
    const double variance =
        is_masked ? noise_.correlation * noise_.variance / std::pow(cutout_->weights()[i], 2)
                  : 1 / (weights_[i] * weights_[i]);
    cost += std::log(2 * std::numbers::pi * variance / factor) + (is_masked ? 1 : 0);
    counts[is_masked ? 1 : 0] += 1;
  }
  cutout_->comm().sum(counts);
  return cutout_->comm().sum(cost) + counts[2] * (1 + counts[1] / counts[0]) + foreground.occam() +
         (factor - 1) * (unknowns + foreground.unknowns());
}

Vector BandPixels::light_change(ConstValues point, ConstValues arcs, std::size_t axis) {
  const double sign = point[axis] < 0.5 ? 1 : -1;
  Vector change(cutout_->count());
  if (pointing_derivatives_.contains(axis)) {
    change = pointing_derivatives_.at(axis);
  } else if (moves_light_[axis]) {
    const Vector amplitudes = fit_light(point, arcs).amplitudes;
    const double step = sign * 1e-5;
    Vector moved = point_;
    moved[axis] += step;
    change = combination(light_columns(*cutout_, moved, terms_, crew_), amplitudes);
    add_product(change, -1, columns_, amplitudes);
    scale(change, 1 / step);
  }
  if (moves_points_[axis]) {
    const double step = sign * 1e-7;
    Vector moved(point.begin(), point.end());
    moved[axis] += step;
    add_scaled(change, 1 / step, point_drift(moved));
    add_scaled(change, -1 / step, point_drift(point));
  }
  return change;
}

}  // namespace lenstile
