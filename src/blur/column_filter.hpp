#pragma once

#include "blur/simd_kernels.hpp"
#include "lenstile/core/simd.hpp"

namespace lenstile {

/// Applies the spectra of a kernel's rows down the columns of an image's row spectra. A tall kernel
/// is split by Toom–Cook into seven filters of a quarter the length on a quarter as many rows,
/// which takes 7/16 of the products.
template <class T>
class ColumnFilter {
 public:
  /// `spectra` has m complex values in each row.
  ColumnFilter(Rows<const T> spectra, int m, bool split);

  /// For blocks of this height.
  static bool splitting_pays(int kernel_rows, int height) {
    return kernel_rows >= 32 && height >= 32;
  }
  /// The time that each output takes, in complex products.
  static double cost(int kernel_rows, int height) {
    return splitting_pays(kernel_rows, height) ? 7.0 / 16 * kernel_rows + 17 : kernel_rows + 4;
  }

  int rows() const { return rows_; }
  /// out[r] = Σ_j conj(kernel[j]) · in[r + j]
  void correlate(Rows<const T> in, Rows<T> out, Aligned<T>& scratch) const;
  /// out[r] += Σ_j kernel[j] · in[r − j]. `guard_rows` of zeros must lie each side of `in`.
  void convolve(Rows<const T> in, Rows<T> out, Aligned<T>& scratch) const;

 private:
  template <bool Adjoint>
  void run_split(Rows<const T> in, Rows<T> out, Aligned<T>& scratch) const;

  int rows_;
  int m_;
  bool split_;
  /// By cache line, then by short filter if split, then by row.
  Aligned<T> taps_;
};

}  // namespace lenstile
