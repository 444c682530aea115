#pragma once

#include <compare>

#include "lenstile/blur/blur.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {

struct PixelIndex {
  int x = 0;
  int y = 0;

  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison
  auto operator<=>(const PixelIndex&) const = default;
};

/// The blur at scattered pixels of a field, a small square of them at a time, by direct sums. It
/// reads the sky beyond the image's edge, and so needs no boundary rule.
struct SparseBlur {
  static constexpr int side = 16;

  /// Wanted pixels that lie together and share a PSF.
  struct Cell {
    /// `side` wide, and the pixels that its blur reads.
    Rect area;
    Rect footprint;
    /// Turned about, so that it lies on the footprint.
    Image kernel;
    /// Its outputs are `first` onwards, at these places in the area.
    std::size_t first = 0;
    std::vector<std::uint16_t> outputs = {};
    /// Of the area's columns, those up to the last that has an output.
    int width = side;

    /// The multiplications of one blur.
    double products() const {
      return static_cast<double>(kernel.values.size()) * width * area.height();
    }
  };

  struct Layout {
    std::vector<Cell> cells;
    /// The wanted pixels, cell after cell.
    std::vector<PixelIndex> outputs;
  };
  /// An interpolated PSF is that at each cell's centre.
  static Layout lay_out(const PsfField& psf, Size image, Interpolation interpolation,
                        std::span<const PixelIndex> wanted);

  /// From a cell's footprint, whose rows are `stride` apart, to its own outputs.
  static void apply(const Cell& cell, const double* footprint, int stride, Values blurred);
  /// Adds its adjoint.
  static void add_spread(const Cell& cell, ConstValues blurred, double* footprint, int stride);
};

/// Counts some multiplications as `blur_work`, whose unit is about a nanosecond.
void tally_products(double products);

/// The sum of the squares of the sums over 4×4 outputs. For white noise it is that of the outputs.
double binned_power(std::span<const SparseBlur::Cell> cells, ConstValues outputs);

/// A star's image has the pixel's width in it. This takes that out, to second order, for a sky that
/// is already averaged over each pixel.
PsfField without_pixel(const PsfField& psf);

}  // namespace lenstile
