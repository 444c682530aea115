#include "stars/find_stars.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/random.hpp"

namespace lenstile {
namespace {

Image gaussian_filtered(Image image, double sigma) {
  const int reach = static_cast<int>(std::ceil(2.5 * sigma));
  const auto count = static_cast<std::ptrdiff_t>(image.values.size());
  for (const std::ptrdiff_t stride : {1, image.size.nx}) {
    const Vector before = image.values;
    // Rows run into each other at the edges, where no star is taken.
    for (int k = 1; k <= reach && k * stride < count; ++k) {
      const double tap = std::exp(-k * k / (2 * sigma * sigma));
      add_scaled(Values(image.values).subspan(k * stride), tap,
                 ConstValues(before).first(count - k * stride));
      add_scaled(Values(image.values).first(count - k * stride), tap,
                 ConstValues(before).subspan(k * stride));
    }
  }
  return image;
}

/// Over the pixels that have weight.
Image local_mean(const Image& data, const Image& weight, double sigma) {
  Image used(weight.size);
  std::ranges::transform(weight.values, used.values.begin(),
                         [](double w) { return w > 0 ? 1.0 : 0.0; });
  Image mean = gaussian_filtered(data, sigma);
  std::ranges::transform(mean.values, gaussian_filtered(std::move(used), sigma).values,
                         mean.values.begin(),
                         [](double sum, double count) { return count > 0 ? sum / count : 0; });
  return mean;
}

double median_on_ring(const Image& data, const Image& weight, Rect box) {
  Vector ring;
  const Rect inner = box.grown(-2, -2);
  for_each_pixel(box, [&](int x, int y) {
    if (!inner.contains(x, y) && weight.value_or_zero(x, y) > 0) {
      ring.push_back(data(x, y));
    }
  });
  return median_among(std::move(ring));
}

/// A symmetric matrix, plus as much of the identity as lifts its smaller eigenvalue to `least`.
Linear with_axes_over(Linear matrix, double least) {
  const double smaller =
      (matrix.xx + matrix.yy - std::hypot(matrix.xx - matrix.yy, 2 * matrix.xy)) / 2;
  const double lift = std::max(least - smaller, 0.0);
  return {matrix.xx + lift, matrix.xy, matrix.xy, matrix.yy + lift};
}

/// The log width at the origin and its two derivatives.
Vector plane_through(const std::array<std::pair<Point, double>, 3>& points) {
  const Point a = points[1].first - points[0].first;
  const Point b = points[2].first - points[0].first;
  const Point slope = Linear{a.x, a.y, b.x, b.y}.inverse()(
      {points[1].second - points[0].second, points[2].second - points[0].second});
  return {points[0].second - slope.x * points[0].first.x - slope.y * points[0].first.y, slope.x,
          slope.y};
}

}  // namespace

double median_among(Vector values) {
  std::ranges::sort(values);
  return values.empty() ? 0 : values[values.size() / 2];
}

Rect square_about(Point place, int reach) {
  return Rect{0, 0, 1, 1}
      .shifted(static_cast<int>(std::lround(place.x)), static_cast<int>(std::lround(place.y)))
      .grown(reach, reach);
}

std::vector<Point> find_objects(const Image& data, const Image& weight) {
  constexpr double narrow = 1.5;
  // The noise of the difference of the two means, for white noise of unit σ.
  constexpr double noise = 0.13;
  Image contrast = local_mean(data, weight, narrow);
  add_scaled(contrast.values, -1, local_mean(data, weight, 2.5 * narrow).values);
  const Image typical_weight = local_mean(weight, weight, narrow);
  std::vector<std::pair<double, Point>> peaks;
  for_each_pixel(Rect::of(data.size).grown(-4, -4), [&](int x, int y) {
    const double height = contrast(x, y) * typical_weight(x, y) / noise;
    if (height > tuning.stars.least_peak &&
        contrast(x, y) >=
            std::ranges::max(contrast.crop(Rect{x, y, x + 1, y + 1}.grown(3, 3)).values)) {
      peaks.emplace_back(height, Point{1.0 * x, 1.0 * y});
    }
  });
  std::ranges::stable_sort(peaks, std::greater(), [](const auto& peak) { return peak.first; });
  peaks.resize(std::min(peaks.size(), static_cast<std::size_t>(tuning.stars.most_objects)));
  std::vector<Point> places(peaks.size());
  std::ranges::transform(peaks, places.begin(), [](const auto& peak) { return peak.second; });
  return places;
}

std::optional<Star> measure_object(const Image& data, const Image& weight, Point start,
                                   double saturation) {
  // A narrower window would collapse onto an undersampled star's brightest pixels.
  constexpr double least_window = 1;
  constexpr double least_variance = 0.03;
  constexpr double widest = 8;
  Star star{start};
  Linear window{2, 0, 0, 2};
  Linear shape = window;
  double brightest = 0;
  bool has_hole = false;
  for (int step = 0; step < 30; ++step) {
    star.width = std::pow(window.determinant(), 0.25);
    if (!(star.width < widest) || length(star.place - start) > 4) {
      return std::nullopt;
    }
    const Rect box = square_about(star.place, static_cast<int>(5 * star.width) + 4);
    const double sky = median_on_ring(data, weight, box);
    const Linear precision = window.inverse();
    double sum = 0;
    double variance = 0;
    Point first;
    Linear second{0, 0, 0, 0};
    has_hole = false;
    for_each_pixel(box, [&](int x, int y) {
      const Point d = Point{1.0 * x, 1.0 * y} - star.place;
      const double radius = d.x * precision(d).x + d.y * precision(d).y;
      if (!(weight.value_or_zero(x, y) > 0)) {
        has_hole = has_hole || radius < 6;
      } else if (radius < 30) {
        const double share = std::exp(-radius / 2);
        const double value = share * (data(x, y) - sky);
        brightest = std::max(brightest, radius < 6 ? data(x, y) : 0);
        sum += value;
        variance += std::pow(share / weight(x, y), 2);
        first = first + value * d;
        second = {second.xx + value * d.x * d.x, second.xy + value * d.x * d.y, 0,
                  second.yy + value * d.y * d.y};
      }
    });
    if (!(sum > 0)) {
      return std::nullopt;
    }
    star.signal_to_noise = sum / std::sqrt(variance);
    const Point shift = (1 / sum) * first;
    star.place = star.place + shift;
    const double cross = second.xy / sum - shift.x * shift.y;
    const Linear seen{second.xx / sum - shift.x * shift.x, cross, cross,
                      second.yy / sum - shift.y * shift.y};
    const Linear matched = seen * Linear{2, 0, 0, 2};
    const Linear next = with_axes_over(matched, least_window);
    // Through a window that is too wide, a Gaussian's precision is what is seen less the window's.
    const Linear own = with_axes_over(seen, least_variance).inverse();
    shape = next.xx == matched.xx ? matched
                                  : with_axes_over({own.xx - precision.xx, own.xy - precision.xy,
                                                    own.xy - precision.xy, own.yy - precision.yy},
                                                   1 / (widest * widest))
                                        .inverse();
    star.flux = sum * std::sqrt(shape.determinant() * own.determinant());
    window = next;
  }
  const double split = std::hypot(shape.xx - shape.yy, 2 * shape.xy);
  star.width = std::pow(shape.determinant(), 0.25);
  star.flattening = 1 - std::sqrt((shape.xx + shape.yy - split) / (shape.xx + shape.yy + split));
  star.fate = has_hole || brightest > 0.9 * saturation ? Fate::saturated : Fate::used;
  return std::isfinite(star.flattening) ? std::optional(star) : std::nullopt;
}

/// Planes through one object or three are tried. The best has many objects on it and few under it.
Vector widths_over_stars(const std::vector<Star>& objects, Size image) {
  std::vector<std::pair<Point, double>> logs;
  std::vector<std::pair<Point, double>> round;
  for (const Star& one : objects) {
    logs.emplace_back(Point{one.place.x / image.nx - 0.5, one.place.y / image.ny - 0.5},
                      std::log(one.width));
    if (one.fate == Fate::used && one.flattening < tuning.stars.most_flattening) {
      round.push_back(logs.back());
    }
  }
  const auto above = [](const Vector& plane, const std::pair<Point, double>& one) {
    return one.second - plane[0] - plane[1] * one.first.x - plane[2] * one.first.y;
  };
  const Random random(0, Stream::probe);
  std::pair<double, Vector> best{-HUGE_VAL, Vector(3)};
  for (std::size_t trial = 0; trial < 3 * round.size() + 500 && !round.empty(); ++trial) {
    const auto drawn = [&](std::size_t k) {
      return round[static_cast<std::size_t>(random.uniform(trial, k) *
                                            static_cast<double>(round.size()))];
    };
    const bool is_level = trial < round.size();
    const Vector plane = is_level ? Vector{round[trial].second, 0, 0}
                                  : plane_through({drawn(0), drawn(1), drawn(2)});
    if (!(std::hypot(plane[1], plane[2]) < tuning.stars.steepest_width)) {
      continue;
    }
    // Any three lie on a plane.
    double score = is_level ? 0 : -3;
    for (const auto& one : round) {
      const double miss = above(plane, one) / tuning.stars.width_scatter;
      score += miss < -3 ? -1 : std::exp(-miss * miss / 2);
    }
    best = score > best.first ? std::pair{score, plane} : best;
  }
  Vector misses(logs.size());
  std::ranges::transform(logs, misses.begin(),
                         [&](const auto& one) { return above(best.second, one); });
  return misses;
}

}  // namespace lenstile
