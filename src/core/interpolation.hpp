#pragma once

#include <array>
#include <cmath>

#include "lenstile/core/dense.hpp"

namespace lenstile {

/// The six samples that interpolate to a place by Lanczos-3, and their weights.
struct LanczosTaps {
  explicit LanczosTaps(double place)
      : first(static_cast<int>(std::floor(std::clamp(place, -1e8, 1e8))) - 2) {
    double sum = 1e-300;
    for (int k = 0; k < 6; ++k) {
      sum += weights[k] = kernel(place - first - k);
    }
    scale(weights, 1 / sum);
  }

  int first;
  std::array<double, 6> weights{};

 private:
  static double kernel(double x) {
    if (std::abs(x - std::round(x)) < 1e-9) {
      return std::abs(x) < 0.5 ? 1 : 0;
    }
    const double angle = std::numbers::pi * x;
    return std::abs(x) < 3 ? 3 * std::sin(angle) * std::sin(angle / 3) / (angle * angle) : 0;
  }
};

}  // namespace lenstile
