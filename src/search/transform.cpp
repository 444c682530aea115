#include "search/transform.hpp"

#include <array>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"

namespace lenstile {
namespace {

/// The integral of exp(slope × x) from zero to `length`.
double grown(double slope, double length) {
  return slope == 0 ? length : std::expm1(slope * length) / slope;
}

}  // namespace

/// The mean square of the log density's slope is its stiffness, and the stretch is the root of
/// that.
Transform::Knots Transform::knots_of(double low, double high,
                                     std::vector<std::pair<double, double>> samples) {
  constexpr std::array edges{0.0, 0.03, 0.1, 0.3, 0.7, 0.9, 0.97, 1.0};
  // Each bin also counts so many samples of the usual stiffness, against its own noise.
  constexpr double usual_samples = 3;
  std::ranges::sort(samples);
  const auto at = [&](double share) {
    return static_cast<std::size_t>(share * static_cast<double>(samples.size() - 1));
  };
  const auto mean_log = [&](std::size_t first, std::size_t last, double usual, double floor) {
    double sum = usual_samples * usual;
    for (std::size_t i = first; i <= last; ++i) {
      sum += std::log(std::pow(samples[i].second / 2, 2) + floor) / 2;
    }
    return sum / (usual_samples + static_cast<double>(last - first + 1));
  };
  const double width = samples[at(0.9)].first - samples[at(0.1)].first;
  if (!(width > 0)) {
    return {{low, low, 0, 0}};
  }
  const double floor = 4 / (width * width);
  const double usual = mean_log(0, at(1), std::log(floor) / 2, floor);
  Knots knots;
  for (std::size_t bin = 0; bin + 1 < edges.size(); ++bin) {
    const double place = samples[at((edges[bin] + edges[bin + 1]) / 2)].first;
    const double log_stretch = mean_log(at(edges[bin]), at(edges[bin + 1]), usual, floor) - usual;
    if (knots.empty()) {
      knots.push_back({low, low, log_stretch, 0});
    }
    if (Knot& last = knots.back(); place > last.place + 0.01 * width && place < high) {
      last.slope = (log_stretch - last.log_stretch) / (place - last.place);
      knots.push_back(
          {place,
           last.transformed + std::exp(last.log_stretch) * grown(last.slope, place - last.place),
           log_stretch, 0});
    }
  }
  // The walls stay where they are.
  const Knot last = knots.back();
  const double shrinking =
      (high - low) / (last.transformed + std::exp(last.log_stretch) * (high - last.place) - low);
  for (Knot& knot : knots) {
    knot.transformed = low + shrinking * (knot.transformed - low);
    knot.log_stretch += std::log(shrinking);
  }
  return knots;
}

Transform::Transform(const SampleBox& box, const Points& places, const Matrix& gradients) {
  for (std::size_t k = 0; k < box.size(); ++k) {
    std::vector<std::pair<double, double>> samples;
    for (std::size_t i = 0; i < places.size(); ++i) {
      samples.emplace_back(places[i][k], std::isfinite(gradients(k, i)) ? gradients(k, i) : 0);
    }
    axes_.push_back(knots_of(box.low(k), box.high(k), std::move(samples)));
  }
}

const Transform::Knot& Transform::knot_before(std::size_t axis, double value,
                                              double Knot::*member) const {
  const Knots& knots = axes_[axis];
  return *std::prev(std::ranges::upper_bound(knots.begin() + 1, knots.end(), value, {}, member));
}

Vector Transform::transformed(Vector place) const {
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    const Knot& knot = knot_before(k, place[k], &Knot::place);
    place[k] =
        knot.transformed + std::exp(knot.log_stretch) * grown(knot.slope, place[k] - knot.place);
  }
  return place;
}

Vector Transform::untransformed(Vector place) const {
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    const Knot& knot = knot_before(k, place[k], &Knot::transformed);
    const double along = (place[k] - knot.transformed) * std::exp(-knot.log_stretch);
    place[k] = knot.place + (knot.slope == 0 ? along : std::log1p(knot.slope * along) / knot.slope);
  }
  return place;
}

Transform::Stretch Transform::stretch_at(ConstValues place) const {
  Stretch stretch{Vector(place.size()), Vector(place.size())};
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    const Knot& knot = knot_before(k, place[k], &Knot::place);
    stretch.logs[k] = knot.log_stretch + knot.slope * (place[k] - knot.place);
    stretch.derivatives[k] = knot.slope;
  }
  return stretch;
}

Mode Transform::transformed(const Mode& mode) const {
  const Vector logs = stretch_at(mode.centre).logs;
  const Matrix root = to_matrix(eigen(mode.factor.lower()).transpose() *
                                eigen(logs).array().exp().matrix().asDiagonal());
  return {transformed(mode.centre), Cholesky::of(gram(root)).value_or(mode.factor), mode.weight};
}

}  // namespace lenstile
