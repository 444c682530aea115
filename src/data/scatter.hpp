#pragma once

#include <optional>

#include "lenstile/model/observation.hpp"

namespace lenstile {

/// An image's noise, as its own pixels show it.
struct Scatter {
  /// Between neighbours, which correlated noise lowers.
  double near = 0;
  /// Between pixels four apart, which structure raises.
  double far = 0;

  /// The factor, one or more, by which a σ lies outside that range.
  double miss(double sigma) const { return std::max({1.0, near / sigma, sigma / far}); }
};

/// In units of each pixel's σ if `is_weighted`. Empty if the pixels are few or show no noise, as in
/// a simulation without it or an image that was interpolated from a much coarser one.
std::optional<Scatter> scatter_of(const Pixels& pixels, bool is_weighted);

}  // namespace lenstile
