#pragma once

#include <cstddef>
#include <cstdint>

/// The inner loops of L and Lᵀ, in SIMD.
namespace lenstile {

template <class T>
struct Cells {
  const std::int32_t* corner;
  const T* across;
  const T* up;
  int count;
  int stride;
  T weight;
  /// How many rays, from the first, may be looked at to fetch their pixels early. Zero for none.
  std::ptrdiff_t prefetchable;
};

/// image[i] += weight · source(ray i)
void interpolate_rays(const Cells<float>& cells, const float* source, float* image);
void interpolate_rays(const Cells<double>& cells, const double* source, double* image);
/// Its adjoint, added to `source`.
void deposit_rays(const Cells<float>& cells, const float* image, float* source);
void deposit_rays(const Cells<double>& cells, const double* image, double* source);

}  // namespace lenstile
