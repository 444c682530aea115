#include "source/pyramid.hpp"

#include <array>
#include <utility>

#include "core/points.hpp"
#include "core/require.hpp"

namespace lenstile {
namespace {

/// From this level up a spline is nearly a parabola across a pixel, which 2×2 rays average exactly.
constexpr std::size_t first_smooth_level = 3;

/// The three splines that cover one coordinate.
struct SplineWeights {
  int first;
  std::array<double, 3> value;
  std::array<double, 3> slope;

  /// `at` must not be negative.
  // NOLINTNEXTLINE(bugprone-incorrect-roundings): so this rounds rightly, and with no call
  explicit SplineWeights(double at) : first(static_cast<int>(at + 0.5) - 1) {
    const double t = at - first - 1;
    value = {(0.5 - t) * (0.5 - t) / 2, 0.75 - t * t, (0.5 + t) * (0.5 + t) / 2};
    slope = {t - 0.5, -2 * t, t + 0.5};
  }
};

/// Evenly spaced, with the variance of a pixel.
double sample_step(int samples) { return samples > 1 ? 1 / std::sqrt(samples * samples - 1.0) : 0; }

}  // namespace

void SparseRows::add_product(ConstValues x, std::span<const std::uint32_t> at, Values y) const {
  for (std::size_t i = 0; i < rows(); ++i) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (std::uint32_t k = starts[i]; k < starts[i + 1]; ++k) {
      sum += values[k] * x[columns[k]];
    }
    y[at[i]] += sum;
  }
}

void SparseRows::add_transposed_product(ConstValues y, std::span<const std::uint32_t> at,
                                        Values x) const {
  for (std::size_t i = 0; i < rows(); ++i) {
    const double factor = y[at[i]];
    for (std::uint32_t k = starts[i]; k < starts[i + 1]; ++k) {
      x[columns[k]] += factor * values[k];
    }
  }
}

Pyramid::Pyramid(Point centre, double radius, double finest_spacing) : centre_(centre) {
  require(radius > 0 && finest_spacing > 0, "a source with a size");
  for (double spacing = finest_spacing; levels_.empty() || spacing < radius; spacing *= 2) {
    const int reach = static_cast<int>(radius / spacing) + 4;
    Level& level = levels_.emplace_back(Level{spacing, Rect{0, 0, 1, 1}.grown(reach, reach), {}});
    for_each_pixel(level.lattice, [&](int i, int j) {
      const Point offset{i * spacing, j * spacing};
      const bool reaches = length(offset) < radius + 1.5 * spacing;
      level.nodes.push_back(reaches ? static_cast<int>(nodes_.size()) : -1);
      if (reaches) {
        nodes_.push_back({levels_.size() - 1, centre + offset});
      }
    });
  }
}

void Pyramid::keep(const std::vector<bool>& flags) {
  require(flags.size() == nodes_.size(), "a flag for each node");
  std::vector<Node> kept;
  for (Level& level : levels_) {
    const auto kept_node = [&](int i, int j) {
      const int node = level.lattice.contains(i, j) ? level.nodes[level.lattice.index(i, j)] : -1;
      return node >= 0 && flags[node] ? node : -1;
    };
    Level smaller{level.spacing, {}, {}};
    for_each_pixel(level.lattice, [&](int i, int j) {
      if (kept_node(i, j) >= 0) {
        smaller.lattice = hull(smaller.lattice, Rect{i, j, i + 1, j + 1}.grown(2, 2));
      }
    });
    for_each_pixel(smaller.lattice, [&](int i, int j) {
      const int node = kept_node(i, j);
      smaller.nodes.push_back(node < 0 ? -1 : static_cast<int>(kept.size()));
      if (node >= 0) {
        kept.push_back(nodes_[node]);
      }
    });
    level = std::move(smaller);
  }
  nodes_ = std::move(kept);
}

/// Calls visit(node, value, gradient) for each spline at each ray, weighted for the pixel's mean.
template <class Visit>
void Pyramid::for_each_spline(Point landing, const Linear& jacobian, int samples,
                              Visit visit) const {
  for (std::size_t k = 0; k < levels_.size(); ++k) {
    const Level& level = levels_[k];
    const int count = k >= first_smooth_level ? std::min(samples, 2) : samples;
    const double inverse = 1 / level.spacing;
    const double step = sample_step(count) * inverse;
    const Point along_x = jacobian({step, 0});
    const Point along_y = jacobian({0, step});
    const Point corner = inverse * (landing - centre_) - (count - 1) / 2.0 * (along_x + along_y) -
                         Point{1.0 * level.lattice.x0, 1.0 * level.lattice.y0};
    const auto [width, height] = level.lattice.size();
    const double share = 1.0 / (count * count);
    for_each_pixel({0, 0, count, count}, [&, nx = width, ny = height](int a, int b) {
      const Point at = corner + a * along_x + b * along_y;
      if (!(at.x >= 0.5 && at.x < nx - 1.5 && at.y >= 0.5 && at.y < ny - 1.5)) {
        return;
      }
      const SplineWeights x(at.x);
      const SplineWeights y(at.y);
      for (int j = 0; j < 3; ++j) {
        const int* row = &level.nodes[static_cast<std::size_t>(y.first + j) * nx + x.first];
        for (int i = 0; i < 3; ++i) {
          if (row[i] >= 0) {
            visit(row[i], share * y.value[j] * x.value[i],
                  share * inverse * Point{x.slope[i] * y.value[j], x.value[i] * y.slope[j]});
          }
        }
      }
    });
  }
}

SparseRows Pyramid::pixel_means(const Traced& pixels, int samples) const {
  SparseRows means;
  Vector sums(nodes_.size());
  for (std::size_t pixel = 0; pixel < pixels.landings.size(); ++pixel) {
    for_each_spline(pixels.landings[pixel], pixels.jacobians[pixel], samples,
                    [&](int node, double value, Point /*gradient*/) {
                      if (sums[node] == 0 && value > 0) {
                        means.columns.push_back(node);
                      }
                      sums[node] += value;
                    });
    for (std::size_t k = means.starts.back(); k < means.columns.size(); ++k) {
      means.values.push_back(std::exchange(sums[means.columns[k]], 0));
    }
    means.starts.push_back(static_cast<std::uint32_t>(means.columns.size()));
  }
  return means;
}

std::vector<Point> Pyramid::pixel_slopes(const Traced& pixels, int samples,
                                         ConstValues coefficients) const {
  require(coefficients.size() == nodes_.size(), "a coefficient for each node");
  std::vector<Point> slopes(pixels.landings.size());
  for (std::size_t pixel = 0; pixel < slopes.size(); ++pixel) {
    Point sum;
    for_each_spline(pixels.landings[pixel], pixels.jacobians[pixel], samples,
                    [&](int node, double /*value*/, Point gradient) {
                      sum = sum + coefficients[node] * gradient;
                    });
    slopes[pixel] = sum;
  }
  return slopes;
}

Image Pyramid::render(const Grid& grid, ConstValues coefficients, const Affine& from_grid) const {
  require(coefficients.size() == nodes_.size(), "a coefficient for each node");
  Image image(grid.size);
  for_each_pixel(Rect::of(grid.size), [&](int i, int j) {
    for_each_spline(from_grid({grid.x_of(i), grid.y_of(j)}), {}, 1,
                    [&](int node, double value, Point /*gradient*/) {
                      image(i, j) += coefficients[node] * value;
                    });
  });
  return image;
}

}  // namespace lenstile
