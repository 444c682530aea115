#include "likelihood/grid/arcs.hpp"

#include <array>
#include <cmath>

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/exchange.hpp"

namespace lenstile {
namespace {

constexpr double detection_threshold = 3.5;

/// Sums over boxes, scaled to keep the variance of white noise.
Vector smoothed(const Communicator& comm, const Patch& patch, int radius) {
  const Image window = gather_window(comm, patch, patch.rect.grown(radius, radius));
  const int side = 2 * radius + 1;
  Image sums(patch.rect.size());
  const std::size_t width = sums.size.nx;
  for (int y = 0; y < sums.size.ny; ++y) {
    for_each_pixel({0, y, side, y + side}, [&](int i, int j) {
      add_scaled({&sums(0, y), width}, 1.0 / side,
                 ConstValues(window.values).subspan(Rect::of(window.size).index(i, j), width));
    });
  }
  return std::move(sums.values);
}

/// The negative half of the smoothed signal shows the noise with its correlations, but also any
/// oversubtracted lens light. The pixel-to-pixel scatter, or σ itself, bounds it.
double noise_level(const Communicator& comm, const Vector& signal, const Vector& smooth,
                   ConstValues used) {
  std::array<double, 4> sums{};
  for (std::size_t i = 0; i < used.size(); ++i) {
    if (used[i] == 0) {
      continue;
    }
    sums[0] += 1;
    sums[1] += std::abs(signal[i] - smooth[i] / 3);
    sums[2] += smooth[i] < 0 ? 1 : 0;
    sums[3] += std::max(-smooth[i], 0.0);
  }
  comm.sum(sums);
  const double to_sigma = std::sqrt(std::numbers::pi / 2);
  const double bound = std::max(1.0, to_sigma * sums[1] / sums[0]);
  return sums[2] < 0.02 * sums[0] ? bound : std::clamp(to_sigma * sums[3] / sums[2], 0.05, bound);
}

}  // namespace

Arcs find_arcs(const Communicator& comm, const Patch& signal, ConstValues used, Rect owned) {
  const Vector smooth = smoothed(comm, signal, 1);
  const double noise = noise_level(comm, signal.values, smooth, used);
  Arcs arcs;
  for_each_pixel(signal.rect, [&](int x, int y) {
    const std::size_t i = signal.rect.index(x, y);
    if (used[i] == 0) {
      return;
    }
    arcs.signal.push_back({owned.index(x, y), signal.values[i] / noise});
    // The root keeps a faint counter-image from being outvoted by a bright arc.
    if (const double excess = smooth[i] / noise - detection_threshold; excess > 0) {
      arcs.bright.push_back({owned.index(x, y), std::sqrt(excess)});
    }
  });
  return arcs;
}

double correlation_factor(const Communicator& comm, const Patch& residual, ConstValues used) {
  const Vector smooth = smoothed(comm, residual, 2);
  double power = 0;
  for (std::size_t i = 0; i < used.size(); ++i) {
    power += used[i] != 0 ? smooth[i] * smooth[i] : 0;
  }
  power = comm.sum(power);
  return std::max(1.0, power / comm.dot(residual.values, residual.values));
}

}  // namespace lenstile
