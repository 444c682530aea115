#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "lenstile/core/geometry.hpp"

/// The inner loops of the engines, built for each instruction set and chosen at run time.
namespace lenstile {

template <class T>
struct Rows {
  T* data;
  std::ptrdiff_t stride;
  int count;
};

/// A real row of 2m samples is folded into m complex ones: z[n] = (a[n] + i a[n + m]) e^(iπn/2m).
/// A cyclic convolution of z is then a negacyclic one of a, which overlap-save cannot tell apart.
template <class T>
struct Fold {
  /// A multiple of eight.
  int m;
  const T* cos;
  const T* sin;
  /// Only `width` real samples count. `weight_x` has 2m entries, zero from `width` on.
  int width;
  const T* weight_x;
  const T* weight_y;
};

/// The spectra of a kernel's rows: the first cache line of every row, then the second, and so on.
template <class T>
struct RowSpectra {
  const T* data;
  int rows;
  int m;
};

/// As wide as T, so that a vector of them can shuffle a vector of T.
template <class T>
using KernelIndex = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;

/// The kernels of tiles side by side, so that one vector can span several tiles. Tap (i, j) of
/// kernel k is at i · column_step + j · row_step + k, and a whole vector may be read from there.
template <class T>
struct LaneTaps {
  const T* taps;
  std::ptrdiff_t column_step;
  std::ptrdiff_t row_step;
  Size size;
  /// For each blurred pixel along the row. It rises by at most one from each to the next.
  const KernelIndex<T>* kernel_of;
};

/// The adjoint reads this many rows, which must be zero, before and after its input.
inline constexpr int guard_rows = 8;

template <class T>
struct SimdKernels {
  int lanes;
  /// The most blurred rows that `correlate` and `convolve` take.
  int band_rows;
  void (*fold)(const Fold<T>&, Rows<const T> real, Rows<T> complex);
  /// The adjoint of `fold`, added to `real`.
  void (*unfold)(const Fold<T>&, Rows<const T> complex, Rows<T> real);
  /// out[r] = Σ_j conj(kernel[j]) · in[r + j]
  void (*correlate_rows)(RowSpectra<T> kernel, Rows<const T> in, Rows<T> out);
  /// out[r] += Σ_j kernel[j] · in[r − j]
  void (*convolve_rows)(RowSpectra<T> kernel, Rows<const T> in, Rows<T> out);
  /// out(x, y) += weight(x, y) · Σ tap(i, j) · in(x + i, y + j), for one vector of columns.
  void (*correlate)(const LaneTaps<T>&, Rows<const T> in, Rows<const T> weight, Rows<T> out);
  /// out(x, y) += Σ tap(i, j) · in(x − i, y − j), likewise. `scratch` holds a vector for each row
  /// of `out`.
  void (*convolve)(const LaneTaps<T>&, Rows<const T> in, T* scratch, Rows<T> out);
};

template <class T>
const SimdKernels<T>& simd_kernels();

}  // namespace lenstile
