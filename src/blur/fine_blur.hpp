#pragma once

#include <array>

#include "blur/spectral_cells.hpp"

namespace lenstile {

/// The PSFs of a star that lies off its pixel's centre by this many pixels.
using ShiftedPsf = std::function<PsfField(Point offset)>;

/// What one term of a sky puts in one pixel: its mean, and its first moments in x and y.
struct PixelShare {
  std::uint32_t term;
  std::array<double, 3> moments;
};

/// The blur of a sky that is sampled several times along each side of a pixel. Light is spread from
/// where it falls within its pixel, to first order, so the pixel's own width counts once. That is
/// as good as a convolution on the finer grid, at a small part of the cost.
class FineBlur {
 public:
  /// With no `shifted`, each pixel's mean is blurred by `psf`. `wanted` is in storage order.
  FineBlur(const PsfField& psf, const ShiftedPsf& shifted, int samples, Size image,
           Interpolation interpolation, std::span<const PixelIndex> wanted);

  int samples() const { return samples_; }
  /// The pixels whose light reaches the wanted ones. The sky covers them, `samples` times as fine.
  Rect box() const { return box_; }
  Rect fine_box() const { return box_.scaled(samples_); }
  /// Of the k-th sample along a pixel's side from its centre.
  double offset(int k) const { return (k + 0.5) / samples_ - 0.5; }
  const std::vector<PixelIndex>& outputs() const { return by_moment_.front().outputs; }
  const std::vector<SparseBlur::Cell>& cells() const { return by_moment_.front().cells; }

  Vector apply(ConstValues sky) const;
  Vector apply_adjoint(ConstValues pixels) const;
  /// The same from and to the moments of the box's pixels, which are the rows from `first` on of a
  /// matrix with a column for each. These two add to what is there.
  void add_blurred(const Matrix& moments, std::size_t first, Values pixels) const;
  void add_unblurred(ConstValues pixels, Matrix& moments, std::size_t first) const;

  /// With only the middle of each PSF that holds this share of it.
  FineBlur cores(double share) const;

  /// The blurred images of a sky's terms on one cell's outputs.
  struct Block {
    std::vector<std::size_t> terms;
    Matrix columns;
  };
  /// Pixel i of the box has the shares from starts[i] to starts[i + 1].
  bool is_lit(std::size_t cell, std::span<const std::uint32_t> starts) const;
  Block block(std::size_t cell, std::span<const std::uint32_t> starts,
              std::span<const PixelShare> shares, std::size_t terms) const;
  /// `by_share` has a column of moments for each share.
  void add_block_adjoint(std::size_t cell, std::span<const std::uint32_t> starts,
                         std::span<const PixelShare> shares, const Block& block,
                         Matrix& by_share) const;

 private:
  FineBlur() = default;

  /// Calls visit(cell of a moment, x, y, moment, first share, last) for the pixels that light it.
  template <class Visit>
  void for_each_lit(std::size_t cell, std::span<const std::uint32_t> starts, Visit visit) const;

  int samples_ = 1;
  /// For the mean and, if they are used, the two first moments.
  std::vector<SparseBlur::Layout> by_moment_;
  Rect box_;
  /// For each of those.
  std::vector<SpectralCells> spectral_;
};

}  // namespace lenstile
