#include "likelihood/imaging/peaks.hpp"

#include "core/points.hpp"

namespace lenstile {
namespace {

/// For each pixel, the nearest one on the first image's grid.
std::vector<PixelIndex> stacked_pixels(const Cutout& cutout) {
  const Cutout::Part& first = cutout.parts().front();
  std::vector<PixelIndex> cells = first.blur.outputs();
  for (std::size_t i = cells.size(); i < cutout.count(); ++i) {
    const Point at = first.exposure.to_grid(cutout.scene().first().placement(cutout.place_of(i)));
    cells.push_back({static_cast<int>(std::lround(first.grid().column_of(at.x))),
                     static_cast<int>(std::lround(first.grid().row_of(at.y)))});
  }
  return cells;
}

}  // namespace

std::vector<Peak> find_peaks(const Cutout& cutout, ConstValues values, double least) {
  constexpr int reach = 3;
  const Rect near = Rect{0, 0, 1, 1}.grown(reach, reach);
  Vector filter;
  for_each_pixel(near, [&](int i, int j) { filter.push_back(std::exp(-(i * i + j * j) / 2.0)); });
  scale(filter, 1 / std::sqrt(dot(filter, filter)));
  Vector squares(filter.size());
  multiply_each(filter, filter, squares);

  const std::vector<PixelIndex> cells = stacked_pixels(cutout);
  Rect box;
  for (const auto [x, y] : cells) {
    box = hull(box, {x, y, x + 1, y + 1});
  }
  const auto place = [&](std::size_t pixel) { return box.index(cells[pixel].x, cells[pixel].y); };
  const auto around = [&](const Image& image, std::size_t pixel) {
    return image.crop(near.shifted(cells[pixel].x - box.x0, cells[pixel].y - box.y0)).values;
  };
  Image sums(box.size());
  Image counts(box.size());
  std::vector<std::size_t> firsts;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    sums.values[place(i)] += values[i];
    if (++counts.values[place(i)] == 1) {
      firsts.push_back(i);
    }
  }
  Image smooth(box.size());
  for (const std::size_t i : firsts) {
    const double variance = cutout.parts().size() > 1 ? dot(squares, around(counts, i)) : 1;
    smooth.values[place(i)] = dot(filter, around(sums, i)) / std::sqrt(std::max(variance, 1.0));
  }
  std::vector<Peak> peaks;
  for (const std::size_t i : firsts) {
    if (const double height = smooth.values[place(i)];
        height > least && height >= std::ranges::max(around(smooth, i))) {
      peaks.push_back({cutout.place_of(i), i, height});
    }
  }
  std::ranges::stable_sort(peaks, std::greater(), &Peak::height);
  return peaks;
}

Neighbour outline_of(const Cutout& cutout, ConstValues residual, const Peak& peak) {
  constexpr double faint = 0.7;
  const double pixel = cutout.pixel_scale();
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
