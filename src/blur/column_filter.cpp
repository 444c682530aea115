#include "blur/column_filter.hpp"

#include <algorithm>
#include <array>

#include "core/vectorised.hpp"

namespace lenstile {
namespace {

// Four outputs of a filter of four taps are Pᵀ [(P taps / norms) ⊙ (Q seven inputs)]: the transpose
// of multiplying two cubics through their values at seven nodes (Lavin & Gray 2016).
constexpr int group = 4;
constexpr int phases = 2 * group - 1;
/// The seventh is at infinity.
constexpr std::array<double, phases - 1> nodes{0, 1, -1, 2, -2, 0.5};

template <int Width>
using Table = std::array<std::array<double, Width>, phases>;

/// P
constexpr Table<group> node_powers = [] {
  Table<group> table{};
  for (std::size_t p = 0; p < nodes.size(); ++p) {
    table[p] = {1, nodes[p], nodes[p] * nodes[p], nodes[p] * nodes[p] * nodes[p]};
  }
  table.back().back() = 1;
  return table;
}();

/// Q: for each node, the coefficients of the polynomial that vanishes at the other finite ones.
constexpr Table<phases> node_polynomials = [] {
  Table<phases> table{};
  for (std::size_t p = 0; p < table.size(); ++p) {
    table[p][0] = 1;
    for (std::size_t q = 0; q < nodes.size(); ++q) {
      for (int k = phases - 1; k >= 0 && q != p; --k) {
        table[p][k] = (k > 0 ? table[p][k - 1] : 0) - nodes[q] * table[p][k];
      }
    }
  }
  return table;
}();

double node_norm(std::size_t p) {
  double norm = 1;
  for (std::size_t q = 0; q < nodes.size() && p < nodes.size(); ++q) {
    norm *= q == p ? 1 : nodes[p] - nodes[q];
  }
  return norm;
}

constexpr int groups_in(int rows) { return (rows + group - 1) / group; }

template <class T>
constexpr std::ptrdiff_t line_length = cache_line / sizeof(T);

/// Q acts on the rows of the sharp image, and P on those of the blurred one and the kernel.
template <bool Sharp>
constexpr auto weights_for() {
  if constexpr (Sharp) {
    return node_polynomials;
  } else {
    return node_powers;
  }
}

/// For one cache line: row n of each phase from the rows of `in` at 4n and on, zero past their end.
template <class T, bool Sharp>
LENSTILE_KERNEL void split_rows(Rows<const T> in, int count, std::ptrdiff_t pitch, T* out) {
  static constexpr auto weights = weights_for<Sharp>();
  constexpr int width = weights[0].size();
  static constexpr std::array<T, line_length<T>> zeros{};
  for (int n = 0; n < count; ++n, out += line_length<T>) {
    std::array<const T*, width> from;
    for (int k = 0; k < width; ++k) {
      from[k] = group * n + k < in.count ? in.data + (group * n + k) * in.stride : zeros.data();
    }
#pragma omp simd
    for (int i = 0; i < line_length<T>; ++i) {
      T x[width];  // NOLINT(modernize-avoid-c-arrays)
#pragma GCC unroll 7
      for (int k = 0; k < width; ++k) {
        x[k] = from[k][i];
      }
#pragma GCC unroll 7
      for (int p = 0; p < phases; ++p) {
        T sum = -0.0;
#pragma GCC unroll 7
        for (int k = 0; k < width; ++k) {
          sum = weights[p][k] == 0 ? sum : sum + static_cast<T>(weights[p][k]) * x[k];
        }
        out[p * pitch + i] = sum;
      }
    }
  }
}

/// The transpose of that. It adds to `out` if the groups overlap, and otherwise overwrites it.
template <class T, bool Sharp>
LENSTILE_KERNEL void join_rows(const T* in, int count, std::ptrdiff_t pitch, Rows<T> out) {
  static constexpr auto weights = weights_for<Sharp>();
  constexpr int width = weights[0].size();
  std::array<T, line_length<T>> spare{};
  for (int n = 0; n < count; ++n, in += line_length<T>) {
    std::array<T*, width> to;
    for (int k = 0; k < width; ++k) {
      to[k] = group * n + k < out.count ? out.data + (group * n + k) * out.stride : spare.data();
    }
#pragma omp simd
    for (int i = 0; i < line_length<T>; ++i) {
      T x[phases];  // NOLINT(modernize-avoid-c-arrays)
#pragma GCC unroll 7
      for (int p = 0; p < phases; ++p) {
        x[p] = in[p * pitch + i];
      }
#pragma GCC unroll 7
      for (int k = 0; k < width; ++k) {
        T sum = width > group ? to[k][i] : T(-0.0);
#pragma GCC unroll 7
        for (int p = 0; p < phases; ++p) {
          sum = weights[p][k] == 0 ? sum : sum + static_cast<T>(weights[p][k]) * x[p];
        }
        to[k][i] = sum;
      }
    }
  }
}

}  // namespace

template <class T>
ColumnFilter<T>::ColumnFilter(Rows<const T> spectra, int m, bool split)
    : rows_(spectra.count), m_(m), split_(split) {
  constexpr std::ptrdiff_t line = line_length<T>;
  const std::ptrdiff_t pitch = groups_in(rows_) * line;
  const std::ptrdiff_t size = split ? phases * pitch : rows_ * line;
  taps_.resize(size * 2 * m / line);
  T* to = taps_.data();
  for (int column = 0; column < 2 * m; column += line, to += size) {
    const Rows<const T> from{spectra.data + column, spectra.stride, rows_};
    if (split) {
      vectorised([&] { split_rows<T, false>(from, groups_in(rows_), pitch, to); });
      for (std::ptrdiff_t i = 0; i < size; ++i) {
        to[i] = static_cast<T>(to[i] / node_norm(i / pitch));
      }
    } else {
      for (int j = 0; j < rows_; ++j) {
        std::copy_n(from.data + j * from.stride, line, to + j * line);
      }
    }
  }
}

/// One cache line at a time, so that the phases stay in the first cache.
template <class T>
template <bool Adjoint>
void ColumnFilter<T>::run_split(Rows<const T> in, Rows<T> out, Aligned<T>& scratch) const {
  constexpr std::ptrdiff_t line = line_length<T>;
  const int length = groups_in(rows_);
  const int blurred = groups_in(Adjoint ? in.count : out.count);
  const int inputs = Adjoint ? blurred : blurred + length - 1;
  const int outputs = Adjoint ? blurred + length - 1 : blurred;
  const std::ptrdiff_t guard = Adjoint ? guard_rows * line : 0;
  const std::ptrdiff_t in_pitch = inputs * line + guard;
  const std::ptrdiff_t out_pitch = outputs * line;
  scratch.resize(std::max<std::size_t>(scratch.size(), guard + phases * (in_pitch + out_pitch)));
  T* from = scratch.data() + guard;
  T* to = from + phases * in_pitch;
  std::fill(scratch.data(), Adjoint ? to : from, T{0});

  const SimdKernels<T>& simd = simd_kernels<T>();
  const T* taps = taps_.data();
  for (int column = 0; column < 2 * m_; column += line) {
    vectorised([&] {
      split_rows<T, !Adjoint>({in.data + column, in.stride, in.count}, inputs, in_pitch, from);
    });
    std::fill_n(to, Adjoint ? phases * out_pitch : 0, T{0});
    for (int p = 0; p < phases; ++p, taps += length * line) {
      (Adjoint ? simd.convolve_rows : simd.correlate_rows)({taps, length, line / 2},
                                                           {from + p * in_pitch, line, inputs},
                                                           {to + p * out_pitch, line, outputs});
    }
    vectorised([&] {
      join_rows<T, Adjoint>(to, outputs, out_pitch, {out.data + column, out.stride, out.count});
    });
  }
}

template <class T>
void ColumnFilter<T>::correlate(Rows<const T> in, Rows<T> out, Aligned<T>& scratch) const {
  if (split_) {
    run_split<false>(in, out, scratch);
  } else {
    simd_kernels<T>().correlate_rows({taps_.data(), rows_, m_}, in, out);
  }
}

template <class T>
void ColumnFilter<T>::convolve(Rows<const T> in, Rows<T> out, Aligned<T>& scratch) const {
  if (split_) {
    run_split<true>(in, out, scratch);
  } else {
    simd_kernels<T>().convolve_rows({taps_.data(), rows_, m_}, in, out);
  }
}

template class ColumnFilter<float>;
template class ColumnFilter<double>;

}  // namespace lenstile
