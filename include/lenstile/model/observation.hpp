#pragma once

#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// `weight` is 1/σ. Both are zero for a pixel that is not used.
struct Pixels {
  Image data;
  Image weight;
};

/// The data, read a rectangle at a time.
struct Observation {
  Grid grid;
  std::function<Pixels(Rect)> read;
  /// The box round the used pixels, and their number.
  Rect active;
  double used = 0;

  /// No data and unit noise, on every pixel.
  static Observation blank(const Grid& grid);
};

/// The means of factor² pixels. It keeps a rough count of the used ones.
Observation binned(const Observation& observation, int factor);
/// The same for pixels in memory, which start on a bin's corner.
Pixels binned(const Pixels& pixels, int factor);

Observation with_noise_scaled(Observation observation, double factor);

/// Calls `visit` on this rank's share of `area`, in bands small enough to hold.
void for_each_band(const Communicator& comm, Rect area, const std::function<void(Rect)>& visit);

}  // namespace lenstile
