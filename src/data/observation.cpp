#include "lenstile/model/observation.hpp"

#include <cmath>

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {

Observation Observation::blank(const Grid& grid) {
  return {grid,
          [](Rect rect) {
            return Pixels{Image(rect.size()), Image(rect.size(), 1)};
          },
          Rect::of(grid.size), static_cast<double>(grid.size.count())};
}

Pixels binned(const Pixels& pixels, int factor) {
  const Size size{(pixels.data.size.nx + factor - 1) / factor,
                  (pixels.data.size.ny + factor - 1) / factor};
  Pixels coarse{Image(size), Image(size)};
  for_each_pixel(Rect::of(size), [&](int i, int j) {
    double count = 0;
    double sum = 0;
    double variance = 0;
    for_each_pixel({i * factor, j * factor, (i + 1) * factor, (j + 1) * factor}, [&](int x, int y) {
      if (const double weight = pixels.weight.value_or_zero(x, y); weight > 0) {
        count += 1;
        sum += pixels.data(x, y);
        variance += 1 / (weight * weight);
      }
    });
    if (count > 0) {
      coarse.data(i, j) = sum / count;
      coarse.weight(i, j) = count / std::sqrt(variance);
    }
  });
  return coarse;
}

Observation binned(const Observation& observation, int factor) {
  const auto up = [&](int n) { return (n + factor - 1) / factor; };
  const Grid& fine = observation.grid;
  const Size size{up(fine.size.nx), up(fine.size.ny)};
  const Grid grid{
      size,
      fine.pixel_scale * factor,
      {fine.x_of((size.nx * factor - 1) / 2.0), fine.y_of((size.ny * factor - 1) / 2.0)}};
  const auto read = [=](Rect rect) {
    const Rect covered = rect.scaled(factor);
    return binned(observation.read(intersection(covered, Rect::of(observation.grid.size))), factor);
  };
  const Rect& active = observation.active;
  return {grid,
          read,
          {active.x0 / factor, active.y0 / factor, up(active.x1), up(active.y1)},
          observation.used / (factor * factor)};
}

Observation with_noise_scaled(Observation observation, double factor) {
  observation.read = [read = observation.read, factor](Rect rect) {
    Pixels pixels = read(rect);
    scale(pixels.weight.values, 1 / factor);
    return pixels;
  };
  return observation;
}

void for_each_band(const Communicator& comm, Rect area, const std::function<void(Rect)>& visit) {
  const Rect own = partition(area, comm.size())[comm.rank()];
  const int rows = 1 + (1 << 16) / std::max(own.width(), 1);
  for (int y = own.y0; y < own.y1; y += rows) {
    visit({own.x0, y, own.x1, std::min(y + rows, own.y1)});
  }
}

}  // namespace lenstile
