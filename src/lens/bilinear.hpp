#pragma once

#include "lenstile/lens/lens_operator.hpp"

/// The inner loops of L and Lᵀ, in SIMD.
namespace lenstile {

template <class T>
struct Cells {
  std::span<const RaySpan> spans;
  /// For every ray, in a span or not.
  std::span<const std::int32_t> corner;
  const T* across;
  const T* up;
  int stride;
  T weight;
  /// Whether to fetch pixels early, which slows the rays of a source that stays in the cache.
  bool prefetch;
};

template <class T>
struct BilinearKernels {
  /// image[pixel] += weight · source(ray)
  void (*interpolate)(const Cells<T>&, const T* source, T* image);
  /// Its adjoint, added to `source`.
  void (*deposit)(const Cells<T>&, const T* image, T* source);
  /// The same by way of four sums for each source pixel, which must be zero and are left so. A ray
  /// then costs one store, which pays where rays outnumber pixels.
  void (*deposit_crowded)(const Cells<T>&, const T* image, T* sums, std::span<T> source);
};

template <class T>
const BilinearKernels<T>& bilinear_kernels();

}  // namespace lenstile
