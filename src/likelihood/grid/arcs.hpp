#pragma once

#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// The lensed light on one rank, as found in the data. Pixels are indices into its owned rectangle.
struct Arcs {
  struct Pixel {
    std::size_t index;
    double value;
  };
  /// Every used pixel, with its signal-to-noise.
  std::vector<Pixel> signal;
  /// Those that are significantly bright, with a weight that grows with their brightness.
  std::vector<Pixel> bright;
};

/// `signal` is (data − lens light)/σ, and `used` is non-zero where that counts. The noise is
/// measured from the signal itself, as σ may be off. Collective.
Arcs find_arcs(const Communicator& comm, const Patch& signal, ConstValues used, Rect owned);

/// How much more power a residual has on scales of a few pixels than white noise of its variance
/// would have; at least one. Collective.
double correlation_factor(const Communicator& comm, const Patch& residual, ConstValues used);

}  // namespace lenstile
