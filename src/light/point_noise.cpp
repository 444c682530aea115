#include "light/point_noise.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/minimise.hpp"

namespace lenstile {

void PointNoise::add(const Cutout::Part& part, const PsfLevels& levels, Point place, double flux,
                     ConstValues stamp) {
  const Image& map = part.exposure.psf_noise;
  for (std::size_t i = part.first_pixel; const auto [x, y] : part.blur.outputs()) {
    const Point offset = Point{1.0 * x, 1.0 * y} - place;
    const double radius = length(offset);
    by_zone_(i, levels.zone(radius)) +=
        std::pow(flux * std::max(stamp[i], levels.typical(radius)), 2);
    of_map_[i] += std::pow(
        flux * map.value_or_zero((map.size.nx >> 1) + static_cast<int>(std::lround(offset.x)),
                                 (map.size.ny >> 1) + static_cast<int>(std::lround(offset.y))),
        2);
    most_[i++] += std::abs(flux) * levels.highest(std::max(radius - 1, 0.0));
  }
}

Vector PointNoise::variances(ConstValues shares) const {
  Vector all = of_map_;
  for (std::size_t zone = 0; zone < by_zone_.columns; ++zone) {
    add_scaled(all, shares[zone] * shares[zone], by_zone_.column(zone));
  }
  return all;
}

/// By Student's t of five degrees, whose squared scale is 0.74 of the variance of Gaussian noise.
Vector PointNoise::likeliest_shares(ConstValues residual, ConstValues others, Vector shares) const {
  constexpr double degrees = 5;
  constexpr double squared_scale = 0.74;
  for (std::size_t zone = 0; zone < shares.size(); ++zone) {
    shares[zone] = 0;
    Vector rest = variances(shares);
    add_scaled(rest, 1, others);
    const auto cost = [&](double share) {
      double sum = 0;
      for (std::size_t i = 0; i < rest.size(); ++i) {
        if (by_zone_(i, zone) > 0.01 * rest[i]) {
          const double variance = rest[i] + share * share * by_zone_(i, zone);
          sum += std::log(variance) +
                 (degrees + 1) *
                     std::log1p(residual[i] * residual[i] / (degrees * squared_scale * variance));
        }
      }
      return sum;
    };
    const double share = std::min(minimise_on_log_scale(cost, 0.03, 2, 0.05), 1.0);
    shares[zone] = cost(share) < cost(0) - tuning.source.least_share_gain ? share : 0;
  }
  return shares;
}

Vector PointNoise::of_outliers(ConstValues residual, ConstValues others, ConstValues shares) const {
  Vector added = variances(shares);
  for (std::size_t i = 0; i < added.size(); ++i) {
    const double variance = added[i] + others[i];
    const double squared = residual[i] * residual[i];
    const bool is_doubted = squared > std::pow(tuning.points.doubted_sigmas, 2) * variance &&
                            std::abs(residual[i]) < 2 * most_[i];
    added[i] = is_doubted ? squared / std::pow(tuning.points.trusted_sigmas, 2) - variance : 0;
  }
  return added;
}

}  // namespace lenstile
