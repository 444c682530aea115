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

/// The blur at scattered pixels of a field, on one rank, at a cost that follows their number. It
/// reads the sky beyond the image's edge, and so needs no boundary rule.
class SparseBlur {
 public:
  static constexpr int side = 16;

  /// Wanted pixels that lie together and share a PSF.
  struct Cell {
    /// `side` wide, and the pixels that its blur reads.
    Rect area;
    Rect footprint;
    /// Turned about, so that it lies on the footprint.
    Image kernel;
    /// For each pixel of the footprint, its place among the inputs.
    std::vector<std::uint32_t> inputs = {};
    /// Its outputs are `first` onwards, at these places in the area.
    std::size_t first = 0;
    std::vector<std::uint16_t> outputs = {};
    /// Of the area's columns, those up to the last that has an output.
    int width = side;
  };

  /// The cells with no `inputs`, which is enough for a sky that is held as an image.
  struct Layout {
    std::vector<Cell> cells;
    /// The wanted pixels, cell after cell.
    std::vector<PixelIndex> outputs;
  };
  /// An interpolated PSF is that at each cell's centre.
  static Layout lay_out(const PsfField& psf, Size image, Interpolation interpolation,
                        std::span<const PixelIndex> wanted);

  SparseBlur() = default;
  SparseBlur(const PsfField& psf, Size image, Interpolation interpolation,
             std::span<const PixelIndex> wanted);

  /// Takes in the pixels of another image, as if it lay `shift` columns along.
  void append(SparseBlur other, int shift);

  const std::vector<Cell>& cells() const { return cells_; }
  const std::vector<PixelIndex>& inputs() const { return inputs_; }
  /// The wanted pixels, cell after cell.
  const std::vector<PixelIndex>& outputs() const { return outputs_; }

  void apply(ConstValues sharp, Values blurred) const;
  void apply_adjoint(ConstValues blurred, Values sharp) const;
  /// From a cell's footprint, whose rows are `stride` apart, to its own outputs.
  static void apply(const Cell& cell, const double* footprint, int stride, Values blurred);
  /// Its adjoint.
  static Vector spread(const Cell& cell, ConstValues blurred);

 private:
  std::vector<Cell> cells_;
  std::vector<PixelIndex> inputs_;
  std::vector<PixelIndex> outputs_;
};

/// The variance of sums over 4×4 outputs, over what white noise would give. At least one.
double correlation_in(std::span<const SparseBlur::Cell> cells, ConstValues outputs);

/// A star's image has the pixel's width in it. This takes that out, to second order, for a sky that
/// is already averaged over each pixel.
PsfField without_pixel(const PsfField& psf);

}  // namespace lenstile
