#pragma once

#include <memory>

#include "blur/fftw.hpp"
#include "blur/sparse_blur.hpp"

namespace lenstile {

/// Blurs by FFT those cells of a layout that share a PSF, where that is quicker than direct sums.
class SpectralCells {
 public:
  SpectralCells() = default;
  /// The sky is an image of `box`, which holds every footprint.
  SpectralCells(const SparseBlur::Layout& layout, Rect box);

  bool takes(std::size_t cell) const { return !groups_.empty() && is_taken_[cell]; }
  /// Each adds its cells' part.
  void add_blurred(ConstValues sky, Values outputs) const;
  void add_spread(ConstValues outputs, Values sky) const;

 private:
  struct Group {
    Rect footprint;
    /// The transform's pixels, from the footprint's corner.
    Rect frame;
    std::shared_ptr<const ImageTransform> transform;
    Aligned<double> spectrum;
    /// The place of each of its outputs among all, and in the frame.
    std::vector<std::pair<std::size_t, std::size_t>> outputs = {};

    /// Correlates an image of the frame with the kernel, or else convolves it.
    void filter(Aligned<double>& image, bool correlates) const;
  };

  Rect box_;
  std::vector<Group> groups_;
  std::vector<bool> is_taken_;
};

}  // namespace lenstile
