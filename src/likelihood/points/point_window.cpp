#include "likelihood/points/point_window.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "likelihood/imaging/peaks.hpp"

namespace lenstile {

PointWindow::PointWindow(const Exposure& exposure, Interpolation interpolation, Rect area,
                         Doubt doubt)
    : exposure_(exposure),
      interpolation_(interpolation),
      doubt_(doubt),
      sky_(HUGE_VAL),
      trust_(area.count(), 1) {
  // No PSF is exact, and the brightest pixel should not decide alone.
  constexpr double share = 0.03;
  const Pixels pixels = exposure.observation.read(area);
  left_ = {exposure.observation.grid.size, area, pixels.data.values};
  for (std::size_t i = 0; i < area.count(); ++i) {
    sky_ = pixels.weight.values[i] > 0 ? std::min(sky_, pixels.data.values[i]) : sky_;
  }
  for_each_pixel(Rect::of(area.size()), [&](int x, int y) {
    // A damaged core is a pit among bright pixels.
    const auto at = [&](int i, int j) { return pixels.data.value_or_zero(x + i, y + j); };
    const double level = std::max(at(0, 0), (at(-1, 0) + at(1, 0) + at(0, -1) + at(0, 1)) / 4);
    const double given = pixels.weight(x, y);
    weights_.push_back(given > 0 ? given / std::hypot(1.0, share * (level - sky_) * given) : 0);
  });
}

Vector PointWindow::drawn(const std::function<double(Point)>& light) const {
  const Grid& grid = exposure_.observation.grid;
  Vector column;
  for_each_pixel(left_.rect, [&](int x, int y) {
    column.push_back(light({grid.x_of(x), grid.y_of(y)}));
  });
  return column;
}

std::optional<PointWindow::Step> PointWindow::step(std::span<Sighting> points, Matrix other,
                                                   ConstValues precisions, ConstValues means) {
  constexpr double outlier = 3;
  const std::size_t first = other.columns;
  Matrix& columns = other;
  const auto append = [&](const Patch& stamp) {
    Patch part{stamp.whole, left_.rect, Vector(left_.rect.count())};
    add_stamp(part, 1, stamp);
    columns.append_column(part.values);
  };
  for (const Sighting& point : points) {
    append(stamp_at(exposure_, interpolation_, point.place));
    std::ranges::for_each(stamp_derivatives(exposure_, interpolation_, point.place), append);
  }
  Vector weights(weights_.size());
  multiply_each(weights_, trust_, weights);
  Matrix weighted = columns;
  for (std::size_t k = 0; k < columns.columns; ++k) {
    multiply_each(weighted.column(k), weights, weighted.column(k));
  }
  multiply_each(left_.values, weights, weights);
  Vector best(columns.columns);
  transposed_product(weighted, weights, best);
  Matrix products = gram(weighted);
  for (std::size_t k = 0; k < precisions.size(); ++k) {
    products(k, k) += precisions[k];
    best[k] += precisions[k] * means[k];
  }
  const std::optional<Cholesky> normal = Cholesky::of(std::move(products));
  if (!normal) {
    return std::nullopt;
  }
  normal->solve(best);
  Vector misses = left_.values;
  add_product(misses, -1, columns, best);
  multiply_each(misses, weights_, misses);
  const double scatter = std::max(robust_scatter(misses), 1.0);
  Step made{best, inverse_diagonal(*normal), 0};
  for (std::size_t i = 0; i < misses.size(); ++i) {
    const bool is_doubted = misses[i] < 0 || doubt_ == Doubt::all;
    trust_[i] = is_doubted ? 1 / std::hypot(1.0, misses[i] / (outlier * scatter)) : 1;
    made.cost += outlier * outlier * std::log1p(std::pow(misses[i] / outlier, 2));
  }

  const Vector beneath = [&] {
    Vector amplitudes = best;
    std::fill(amplitudes.begin() + std::ssize(best) - 3 * std::ssize(points), amplitudes.end(),
              0.0);
    return combination(columns, amplitudes);
  }();
  for (std::size_t k = first; Sighting & point : points) {
    const double error = std::sqrt(made.variances[k]);
    const double flux = std::max(best[k], error);
    const Point move{best[k + 1] / flux, best[k + 2] / flux};
    const auto peak = std::ranges::max_element(columns.column(k));
    const double longest = 0.6 * exposure_.observation.grid.pixel_scale;
    point = {point.place + std::min(1.0, longest / (length(move) + 1e-100)) * move,
             best[k],
             error,
             std::sqrt((made.variances[k + 1] + made.variances[k + 2]) / 2) / flux,
             best[k] * *peak / std::max(beneath[peak - columns.column(k).begin()] - sky_, 1e-100),
             dot(misses, misses) / static_cast<double>(points.size())};
    k += 3;
  }
  made.amplitudes.resize(first);
  made.variances.resize(first);
  scale(made.variances, scatter * scatter);
  return made;
}

}  // namespace lenstile
