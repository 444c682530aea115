#include "analysis/posterior_maps.hpp"

#include "likelihood/scene_maps.hpp"

namespace lenstile {
namespace {

/// Evenly through one chain after another.
Points thinned(const std::vector<Chain>& chains, std::size_t most) {
  const std::size_t steps = chains.front().size();
  const std::size_t count = std::min(most, steps * chains.size());
  Points points;
  for (std::size_t k = 0; k < count; ++k) {
    const std::size_t sample = k * steps * chains.size() / count;
    points.push_back(chains[sample / steps][sample % steps].point);
  }
  return points;
}

/// The median, and half the range that holds 68%. A magnification's tails are too long for a
/// variance.
std::pair<double, double> middle_and_spread(Values values) {
  std::ranges::sort(values);
  const auto quantile = [&](double share) {
    const double place = share * static_cast<double>(values.size() - 1);
    const auto below = static_cast<std::size_t>(place);
    return std::lerp(values[below], values[below + 1], place - std::floor(place));
  };
  return {quantile(0.5), (quantile(0.8413) - quantile(0.1587)) / 2};
}

}  // namespace

std::vector<Patch> posterior_maps(const Scene& scene, const std::vector<Chain>& chains,
                                  std::size_t samples, const Depth& depth, Rect own) {
  constexpr int strip_rows = 32;
  const Size size = scene.first().observation.grid.size;
  const Points points = thinned(chains, samples);
  std::vector<Patch> maps(4, {size, own, Vector(own.count())});
  for (int row = own.y0 / strip_rows * strip_rows; row < own.y1; row += strip_rows) {
    const Rect strip = intersection(own, {own.x0, row, own.x1, row + strip_rows});
    Matrix kappas(points.size(), strip.count());
    Matrix magnifications = kappas;
    Vector parities(strip.count());
    for (std::size_t k = 0; k < points.size(); ++k) {
      const Distortions found = map_scene(scene, points[k], depth, strip).distortions;
      for (std::size_t i = 0; i < kappas.columns; ++i) {
        kappas(k, i) = found.kappa.values[i];
        magnifications(k, i) = std::abs(found.magnification.values[i]);
        parities[i] += std::copysign(1.0, found.magnification.values[i]);
      }
    }
    for (std::size_t i = 0, at = own.index(strip.x0, strip.y0); i < kappas.columns; ++i, ++at) {
      std::tie(maps[0].values[at], maps[1].values[at]) = middle_and_spread(kappas.column(i));
      std::tie(maps[2].values[at], maps[3].values[at]) =
          middle_and_spread(magnifications.column(i));
      maps[2].values[at] = std::copysign(maps[2].values[at], parities[i]);
    }
  }
  return maps;
}

}  // namespace lenstile
