#pragma once

#include "blur/sparse_blur.hpp"
#include "source/light_basis.hpp"

namespace lenstile {

/// The foreground light at a sparse blur's outputs. Each column is stored, blurred and divided by
/// σ, only in the cells that it reaches. A very wide Gaussian prior on the amplitudes settles those
/// that the pixels leave open.
class LocalLight {
 public:
  /// `brightest` is the data's largest value, which scales that prior.
  LocalLight(const SparseBlur& blur, ConstValues weights, std::span<const LightBasis> bases,
             double brightest);

  std::size_t size() const { return prior_roots_.size(); }
  /// For each cell of the blur.
  const std::vector<LightStamp>& stamps() const { return stamps_; }
  /// The normal matrix of some columns, with their prior.
  Matrix normal_over(std::span<const std::size_t> ids) const;

  Vector amplitudes(ConstValues pixels) const;
  /// `residual` has a row for each pixel, from which the best light is taken, and then one for each
  /// amplitude, which is set to its prior's residual.
  void remove(Values residual) const;

 private:
  struct Normal;

  std::vector<LightStamp> stamps_;
  Vector prior_roots_;
  std::shared_ptr<Normal> normal_;
};

}  // namespace lenstile
