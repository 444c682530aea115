#include "analysis/arc_figures.hpp"

#include <array>
#include <utility>

#include "core/points.hpp"
#include "lenstile/parallel/exchange.hpp"

namespace lenstile {
namespace {

/// Sums over a square about each pixel.
Image box_sums(Image image, int reach) {
  for (const auto& [dx, dy] : {std::pair{1, 0}, {0, 1}}) {
    const Image before = image;
    for_each_pixel(Rect::of(image.size), [&, i = dx, j = dy](int x, int y) {
      for (int k = 1; k <= reach; ++k) {
        image(x, y) +=
            before.value_or_zero(x - k * i, y - k * j) + before.value_or_zero(x + k * i, y + k * j);
      }
    });
  }
  return image;
}

/// In units of σ, and less the mean of the used pixels round each.
Image signed_sharp_part(Image image, const Image& weight) {
  constexpr int reach = 12;
  Image used(image.size);
  for (std::size_t i = 0; i < used.values.size(); ++i) {
    used.values[i] = weight.values[i] > 0 ? 1 : 0;
    image.values[i] *= used.values[i];
  }
  const Image sums = box_sums(image, reach);
  const Image counts = box_sums(std::move(used), reach);
  for (std::size_t i = 0; i < image.values.size(); ++i) {
    image.values[i] =
        weight.values[i] * (image.values[i] - sums.values[i] / std::max(counts.values[i], 1.0));
  }
  return image;
}

Image sharp_part(Image image, const Image& weight) {
  image = signed_sharp_part(std::move(image), weight);
  std::ranges::replace_if(
      image.values, [](double value) { return value < 0; }, 0.0);
  return image;
}

/// In units of the noise map's σ. The galaxy's light is not fitted there, but it is smooth.
double lack_outside(const Exposure& exposure, double radius, const Image& arcs, const Image& used) {
  if (!exposure.within || !std::isfinite(radius)) {
    return 0;
  }
  const Observation all = exposure.within(3 * radius);
  const Pixels pixels = all.read(all.active);
  const Image data = signed_sharp_part(pixels.data, pixels.weight);
  Image model = sharp_part(arcs.crop(all.active), pixels.weight);
  // A source's faint halo may end anywhere, and is no image.
  const double least = 0.2 * std::ranges::max(model.values);
  std::ranges::transform(
      model.values, used.crop(all.active).values, model.values.begin(),
      [&](double value, double weight) { return weight > 0 || value < least ? 0 : value; });
  const double power = dot(model.values, model.values) + 1e-100;
  return (power / 2 - dot(model.values, data.values)) / std::sqrt(power);
}

double cross(Point a, Point b) { return a.x * b.y - a.y * b.x; }

/// Where the image's pixels land, in its own pixels, and which of them have odd parity.
class PixelMap {
 public:
  PixelMap(const Image& alpha_x, const Image& alpha_y, double pixel)
      : all_(Rect::of(alpha_x.size)), is_odd_(all_.count()), has_odd_image_(all_.count()) {
    for_each_pixel(all_, [&](int x, int y) {
      landings_.push_back({x - alpha_x(x, y) / pixel, y - alpha_y(x, y) / pixel});
    });
    for_each_pixel({0, 0, all_.x1 - 1, all_.y1 - 1}, [&](int x, int y) {
      is_odd_[all_.index(x, y)] = mark_if_odd({at(x, y), at(x + 1, y), at(x, y + 1)});
      mark_if_odd({at(x + 1, y + 1), at(x, y + 1), at(x + 1, y)});
    });
  }

  bool is_odd(std::size_t pixel) const { return is_odd_[pixel]; }
  bool is_multiple(std::size_t pixel) const {
    const auto [x, y] = nearest(landings_[pixel]);
    return is_odd_[pixel] || (all_.contains(x, y) && has_odd_image_[all_.index(x, y)]);
  }

 private:
  static std::pair<int, int> nearest(Point at) {
    const auto round = [](double value) {
      return std::abs(value) < 1e6 ? static_cast<int>(std::lround(value)) : -1;
    };
    return {round(at.x), round(at.y)};
  }
  Point at(int x, int y) const { return landings_[all_.index(x, y)]; }

  bool mark_if_odd(const std::array<Point, 3>& corners) {
    if (!(cross(corners[1] - corners[0], corners[2] - corners[0]) < 0)) {
      return false;
    }
    Rect box;
    for (const Point corner : corners) {
      const auto [x, y] = nearest(corner);
      box = hull(box, {x, y, x + 1, y + 1});
    }
    for_each_pixel(intersection(box, all_), [&](int x, int y) {
      bool is_inside = true;
      for (std::size_t k = 0; k < 3; ++k) {
        is_inside = is_inside && cross(corners[(k + 1) % 3] - corners[k],
                                       Point{1.0 * x, 1.0 * y} - corners[k]) <= 0;
      }
      has_odd_image_[all_.index(x, y)] = has_odd_image_[all_.index(x, y)] || is_inside;
    });
    return true;
  }

  Rect all_;
  std::vector<Point> landings_;
  std::vector<bool> is_odd_;
  std::vector<bool> has_odd_image_;
};

/// Sets `structure` and `correlation`, and returns the variance that a sum over many pixels has
/// for each.
double weigh_residual(const Image& residual, const Image& weight, const Image& arcs,
                      ArcFigures& figures) {
  const Image sums = box_sums(residual, 1);
  const Image wide_sums = box_sums(residual, 4);
  const Image near_arcs = box_sums(arcs, 1);
  const double faint = std::min(9 * 0.7, 0.3 * std::ranges::max(near_arcs.values));
  // Off the arcs and on them.
  std::array<double, 2> powers{};
  std::array<double, 2> counts{};
  double wide_power = 0;
  for (std::size_t i = 0; i < sums.values.size(); ++i) {
    if (weight.values[i] > 0) {
      const std::size_t side = near_arcs.values[i] > faint ? 1 : 0;
      powers[side] += sums.values[i] * sums.values[i] / 9;
      counts[side] += 1;
      wide_power += wide_sums.values[i] * wide_sums.values[i] / 81;
    }
  }
  const double all = (powers[0] + powers[1]) / (counts[0] + counts[1]);
  const double off = counts[0] > 100 ? powers[0] / counts[0] : all;
  if (counts[1] > 0 && off > 0) {
    // Overlapping sums hold one independent value in about six.
    figures.structure = powers[1] / counts[1] / off / (1 + 2 * std::sqrt(12 / counts[1]));
    figures.correlation = wide_power / dot(residual.values, residual.values);
  }
  return std::max(off, 1e-12);
}

double peak_over_median(const Image& light, const Image& weight) {
  std::vector<std::pair<double, double>> used;
  for (std::size_t i = 0; i < light.values.size(); ++i) {
    if (weight.values[i] > 0) {
      used.emplace_back(light.values[i], weight.values[i]);
    }
  }
  std::ranges::sort(used);
  return used.empty() ? 0 : (used.back().first - used[used.size() / 2].first) * used.back().second;
}

/// Medians over rings about the brightest pixel, which leave neighbours out.
double outward_rise(const Image& light, const Image& weight) {
  const Rect all = Rect::of(light.size);
  std::pair<double, Point> peak{-HUGE_VAL, {}};
  for_each_pixel(all, [&](int x, int y) {
    if (weight(x, y) > 0 && light(x, y) > peak.first) {
      peak = {light(x, y), {1.0 * x, 1.0 * y}};
    }
  });
  std::vector<std::vector<std::pair<double, double>>> rings(all.x1 + all.y1);
  for_each_pixel(all, [&](int x, int y) {
    if (weight(x, y) > 0) {
      rings[std::lround(length(Point{1.0 * x, 1.0 * y} - peak.second))].emplace_back(light(x, y),
                                                                                     weight(x, y));
    }
  });
  double lowest = HUGE_VAL;
  double rise = 0;
  for (std::size_t radius = 0; radius < rings.size(); ++radius) {
    if (auto& ring = rings[radius]; ring.size() > 4 * radius) {
      std::ranges::sort(ring);
      const auto [level, its_weight] = ring[ring.size() / 2];
      lowest = std::min(lowest, level);
      rise = std::max(rise, (level - lowest) * its_weight);
    }
  }
  return rise;
}

ArcFigures measure_image(const Communicator& comm, const Scene& scene, const Exposure& exposure,
                         const Reconstruction& result) {
  const Grid& grid = exposure.observation.grid;
  Image weight = gather_on_root(comm, result.weight);
  Image residual = gather_on_root(comm, result.residual);
  // The points' cores are judged by the noise that the fit found them to have.
  if (scene.points && scene.has_gridless_source()) {
    const Image given = std::exchange(weight, gather_on_root(comm, result.weight_beside_points));
    for (std::size_t i = 0; i < given.values.size(); ++i) {
      residual.values[i] *= given.values[i] > 0 ? weight.values[i] / given.values[i] : 0;
    }
  }
  const Image light = gather_on_root(comm, result.light);
  Image arcs = gather_on_root(comm, result.model);
  const Image alpha_x = gather_on_root(comm, result.deflections.x);
  const Image alpha_y = gather_on_root(comm, result.deflections.y);
  ArcFigures figures{.converged = result.converged};
  if (!comm.is_root()) {
    return figures;
  }
  const Image whole = sharp_part(arcs, weight);
  add_scaled(arcs.values, -1, light.values);
  const double lack =
      scene.has_gridless_source() ? lack_outside(exposure, scene.mask_radius, arcs, weight) : 0;
  arcs = sharp_part(std::move(arcs), weight);
  const double variance = weigh_residual(residual, weight, arcs, figures);

  const PixelMap map(alpha_x, alpha_y, grid.pixel_scale);
  // Of even parity and of odd.
  std::array<double, 2> powers{1e-100, 1e-100};
  std::array<double, 2> left{};
  for (std::size_t i = 0; i < arcs.values.size(); ++i) {
    const double power = arcs.values[i] * arcs.values[i];
    powers[map.is_odd(i) ? 1 : 0] += power;
    left[map.is_odd(i) ? 1 : 0] += arcs.values[i] * residual.values[i];
    figures.multiple_share += map.is_multiple(i) ? power : 0;
    figures.radius += power > 0 ? power * std::hypot(alpha_x.values[i], alpha_y.values[i]) : 0;
  }
  const double total = powers[0] + powers[1];
  figures.lack_outside = std::max(lack / std::sqrt(variance), 0.0);
  figures.signal = std::sqrt(total / variance);
  figures.odd_signal = std::sqrt(powers[1] / variance);
  figures.multiple_share /= total;
  figures.radius /= total;
  for (std::size_t k = 0; k < 2; ++k) {
    figures.mismatch = std::max(
        figures.mismatch, (std::abs(left[k]) - 3 * std::sqrt(variance * powers[k])) / powers[k]);
  }
  const double shown = dot(whole.values, whole.values) + 1e-100;
  figures.gain_error = std::max(
      (std::abs(dot(whole.values, residual.values)) - 3 * std::sqrt(variance * shown)) / shown,
      0.0);
  figures.light_peak = peak_over_median(light, weight) / std::sqrt(variance);
  figures.light_rise = outward_rise(light, weight) / std::sqrt(variance);
  return figures;
}

}  // namespace

ArcFigures measure_arcs(const Communicator& comm, const Scene& scene,
                        const Reconstruction& result) {
  if (result.images.empty()) {
    ArcFigures only = measure_image(comm, scene, scene.first(), result);
    only.points = result.point_figures;
    return only;
  }
  ArcFigures all{.converged = result.converged, .points = result.point_figures};
  double power = 1e-200;
  for (const Exposure& exposure : scene.exposures) {
    const ArcFigures one = measure_image(comm, scene, exposure, result.images[exposure.number]);
    power += one.signal * one.signal;
    all.odd_signal = std::hypot(all.odd_signal, one.odd_signal);
    all.multiple_share += one.signal * one.signal * one.multiple_share;
    all.radius += one.signal * one.signal * one.radius;
    for (const auto figure :
         {&ArcFigures::mismatch, &ArcFigures::structure, &ArcFigures::correlation,
          &ArcFigures::light_peak, &ArcFigures::light_rise, &ArcFigures::gain_error,
          &ArcFigures::lack_outside}) {
      all.*figure = std::max(all.*figure, one.*figure);
    }
  }
  all.signal = std::sqrt(power);
  all.multiple_share /= power;
  all.radius /= power;
  return all;
}

}  // namespace lenstile
