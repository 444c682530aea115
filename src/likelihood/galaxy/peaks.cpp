#include "likelihood/galaxy/peaks.hpp"

#include "core/points.hpp"

namespace lenstile {

std::vector<Peak> find_peaks(const Cutout& cutout, ConstValues values, double least) {
  constexpr int reach = 3;
  const Rect near = Rect{0, 0, 1, 1}.grown(reach, reach);
  const Rect box = cutout.blur().box();
  const Image sharp = cutout.picture(values);
  Vector filter;
  for_each_pixel(near, [&](int i, int j) { filter.push_back(std::exp(-(i * i + j * j) / 2.0)); });
  scale(filter, 1 / std::sqrt(dot(filter, filter)));

  const auto around = [&](std::size_t pixel) {
    const auto [x, y] = cutout.blur().outputs()[pixel];
    return near.shifted(x - box.x0, y - box.y0);
  };
  Vector heights(cutout.count());
  for (std::size_t i = 0; i < heights.size(); ++i) {
    heights[i] = dot(filter, sharp.crop(around(i)).values);
  }
  const Image smooth = cutout.picture(heights);
  std::vector<Peak> peaks;
  for (std::size_t i = 0; i < heights.size(); ++i) {
    if (heights[i] > least && heights[i] >= std::ranges::max(smooth.crop(around(i)).values)) {
      peaks.push_back({cutout.place_of(i), i, heights[i]});
    }
  }
  std::ranges::stable_sort(peaks, std::greater(), &Peak::height);
  return peaks;
}

Neighbour outline_of(const Cutout& cutout, ConstValues residual, const Peak& peak) {
  constexpr double faint = 0.7;
  const double pixel = cutout.grid().pixel_scale;
  const auto rings = static_cast<std::size_t>(cutout.radius() / pixel / 3) + 3;
  Vector sums(rings);
  Vector counts(rings);
  for (std::size_t i = 0; i < residual.size(); ++i) {
    if (const auto ring =
            static_cast<std::size_t>(std::lround(length(cutout.place_of(i) - peak.place) / pixel));
        ring < rings) {
      sums[ring] += residual[i];
      counts[ring] += 1;
    }
  }
  // It ends where it is faint, or where another object makes it rise again.
  std::size_t edge = 2;
  const auto mean = [&](std::size_t ring) { return sums[ring] / std::max(counts[ring], 1.0); };
  while (edge + 1 < rings && mean(edge) > faint && mean(edge + 1) < mean(edge)) {
    ++edge;
  }
  return {peak.place, (static_cast<double>(edge) + 0.5) * pixel};
}

double robust_scatter(ConstValues values) {
  Vector sizes;
  for (const double value : values) {
    if (value != 0) {
      sizes.push_back(std::abs(value));
    }
  }
  const auto middle = sizes.begin() + std::ssize(sizes) / 2;
  std::ranges::nth_element(sizes, middle);
  return sizes.empty() ? 1 : *middle / 0.6745;
}

}  // namespace lenstile
