#pragma once

#include <array>
#include <functional>

#include "blur/simd_kernels.hpp"
#include "lenstile/core/image.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Unnormalised complex transforms of rows of length m, between two cache-aligned arrays whose rows
/// are `stride` reals apart. The input is overwritten.
template <class T>
class RowTransform {
 public:
  static constexpr int batch = 8;

  RowTransform(int m, int stride, bool inverse, bool measure);
  /// At most `batch` rows.
  void operator()(T* from, T* to, int rows) const;

 private:
  int stride_;
  /// For 1, 2, 4 and 8 rows.
  std::array<std::function<void(T*, T*)>, 4> plans_;
};

/// Unnormalised transforms of a real image, between cache-aligned arrays. Its spectrum has
/// nx / 2 + 1 columns. The plans are not measured, so that the bits repeat.
class ImageTransform {
 public:
  explicit ImageTransform(Size size);

  void forward(double* image, double* spectrum) const { forward_(image, spectrum); }
  /// The spectrum is overwritten.
  void inverse(double* spectrum, double* image) const { inverse_(spectrum, image); }

 private:
  std::function<void(double*, double*)> forward_;
  std::function<void(double*, double*)> inverse_;
};

/// Runs `plan`. If it measures, the root's wisdom is first read from disk and broadcast, and what
/// the root learns is saved. If not, all wisdom is dropped so that the plans repeat. Collective.
void plan_with_wisdom(const Communicator& comm, bool measure, const std::function<void()>& plan);

}  // namespace lenstile
