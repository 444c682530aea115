#include "data/scatter.hpp"

#include <algorithm>
#include <cmath>

namespace lenstile {
namespace {

struct Roughness {
  double sigma = 0;
  /// The share of pixels that lie above or below both of the others.
  double extremes = 0;
};

/// From the lower quartile of second differences, which objects hardly move even where they cover
/// half of the image.
Roughness roughness_of(const Pixels& pixels, int lag, bool is_weighted) {
  constexpr std::size_t fewest = 400;
  constexpr double normal_quartile = 0.3186;
  Vector bends;
  double extremes = 0;
  for_each_pixel(Rect::of(pixels.data.size), [&](int x, int y) {
    for (const auto& [dx, dy] : {std::pair{lag, 0}, {0, lag}}) {
      if (pixels.weight(x, y) > 0 && pixels.weight.value_or_zero(x - dx, y - dy) > 0 &&
          pixels.weight.value_or_zero(x + dx, y + dy) > 0) {
        const double before = pixels.data(x, y) - pixels.data(x - dx, y - dy);
        const double after = pixels.data(x, y) - pixels.data(x + dx, y + dy);
        bends.push_back(std::abs(before + after) * (is_weighted ? pixels.weight(x, y) : 1));
        extremes += before * after > 0 ? 1 : 0;
      }
    }
  });
  if (bends.size() < fewest) {
    return {};
  }
  const auto quartile = bends.begin() + std::ssize(bends) / 4;
  std::ranges::nth_element(bends, quartile);
  return {*quartile / (normal_quartile * std::sqrt(6.0)),
          extremes / static_cast<double>(bends.size())};
}

}  // namespace

std::optional<Scatter> scatter_of(const Pixels& pixels, bool is_weighted) {
  double peak = 0;
  for (std::size_t i = 0; i < pixels.data.values.size(); ++i) {
    peak = std::max(peak,
                    std::abs(pixels.data.values[i]) * (is_weighted ? pixels.weight.values[i] : 1));
  }
  const Roughness near = roughness_of(pixels, 1, is_weighted);
  const Roughness far = roughness_of(pixels, 4, is_weighted);
  // White noise makes two pixels in three extreme. So does rounding, far below the peak.
  if (near.extremes < 0.35 || !(std::min(near.sigma, far.sigma) > 1e-6 * peak)) {
    return std::nullopt;
  }
  return Scatter{std::min(near.sigma, far.sigma), std::max(near.sigma, far.sigma)};
}

}  // namespace lenstile
