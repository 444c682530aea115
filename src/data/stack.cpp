#include "data/stack.hpp"

#include "data/exposures.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

/// The value at a place on the grid and its inverse variance, which is zero beside an unused pixel.
std::pair<double, double> sampled(const Observation& seen, const Pixels& pixels, Point place) {
  const Point at{seen.grid.column_of(place.x), seen.grid.row_of(place.y)};
  const Rect round = Rect{0, 0, 2, 2}.shifted(static_cast<int>(std::floor(at.x)),
                                              static_cast<int>(std::floor(at.y)));
  if (intersection(round, seen.active).count() < round.count()) {
    return {};
  }
  double value = 0;
  double weight = HUGE_VAL;
  for_each_pixel(round, [&](int x, int y) {
    const std::size_t i = seen.active.index(x, y);
    value += (1 - std::abs(at.x - x)) * (1 - std::abs(at.y - y)) * pixels.data.values[i];
    weight = std::min(weight, pixels.weight.values[i]);
  });
  return {value, weight * weight};
}

}  // namespace

Observation stacked(const Scene& scene, std::span<const Exposure> exposures, ConstValues point) {
  const Exposure& first = exposures.front();
  Observation stack = first.observation;
  const Rect area = stack.active;
  Pixels mean = stack.read(area);
  Vector& precisions = mean.weight.values;
  multiply_each(precisions, precisions, precisions);
  for (const Exposure& other : exposures.subspan(1)) {
    const Observation& seen = other.observation;
    const Pixels pixels = seen.read(seen.active);
    const Affine across = drift_of(scene, other, point).inverse() * drift_of(scene, first, point);
    std::vector<std::pair<double, double>> excess(area.count());
    double level = 0;
    double total = 1e-300;
    for_each_pixel(area, [&](int x, int y) {
      if (const std::size_t i = area.index(x, y); precisions[i] > 0) {
        const Point place = across(first.to_frame({stack.grid.x_of(x), stack.grid.y_of(y)}));
        auto& [value, precision] = excess[i] = sampled(seen, pixels, other.to_grid(place));
        value -= mean.data.values[i];
        level += precision * value;
        total += precision;
      }
    });
    const double density =
        std::min(1.0, std::pow(stack.grid.pixel_scale / seen.grid.pixel_scale, 2));
    for (std::size_t i = 0; i < excess.size(); ++i) {
      if (const double added = density * excess[i].second; added > 0) {
        precisions[i] += added;
        mean.data.values[i] += added / precisions[i] * (excess[i].first - level / total);
      }
    }
  }
  std::ranges::transform(precisions, precisions.begin(), [](double own) { return std::sqrt(own); });
  stack.read = [mean, area](Rect rect) {
    const Rect own = rect.shifted(-area.x0, -area.y0);
    return Pixels{mean.data.crop(own), mean.weight.crop(own)};
  };
  return stack;
}

}  // namespace lenstile
