#include "blur/simd_kernels.hpp"

#include <algorithm>
#include <array>

#include "lenstile/core/simd.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "blur/simd_kernels.cpp"
#include <hwy/foreach_target.h>
// Highway needs foreach_target.h first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lenstile::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// A strip's rows are too short for the hardware to fetch ahead. The next batch arrives while this
/// one is transformed.
template <class T>
HWY_INLINE void prefetch_next_batch(T* sample, Rows<T> rows) {
  __builtin_prefetch(sample + rows.count * rows.stride, 0, 2);
}

template <class T>
void fold(const Fold<T>& shape, Rows<const T> real, Rows<T> complex) {
  const hn::CappedTag<T, 8> d;
  const Fold<T> f = shape;
  for (int n = 0; n < f.m; n += static_cast<int>(hn::Lanes(d))) {
    const auto cos = hn::LoadU(d, f.cos + n);
    const auto sin = hn::LoadU(d, f.sin + n);
    const auto low_weight = hn::LoadU(d, f.weight_x + n);
    const auto high_weight = hn::LoadU(d, f.weight_x + n + f.m);
    // Past the width the weights are zero, and any readable sample will do.
    const T* low = real.data + (n < f.width ? n : 0);
    const T* high = real.data + (n + f.m < f.width ? n + f.m : 0);
    for (int r = 0; r < real.count; ++r) {
      const auto weight = hn::Set(d, f.weight_y[r]);
      prefetch_next_batch((n % 16 == 0 ? low : high) + r * real.stride, real);
      const auto a = hn::LoadU(d, low + r * real.stride) * low_weight * weight;
      const auto b = hn::LoadU(d, high + r * real.stride) * high_weight * weight;
      hn::StoreInterleaved2(hn::NegMulAdd(b, sin, a * cos), hn::MulAdd(b, cos, a * sin), d,
                            complex.data + r * complex.stride + 2 * n);
    }
  }
}

template <class T>
void unfold(const Fold<T>& shape, Rows<const T> complex, Rows<T> real) {
  const hn::CappedTag<T, 8> d;
  const Fold<T> f = shape;
  for (int n = 0; n < std::min(f.m, f.width); n += static_cast<int>(hn::Lanes(d))) {
    const auto cos = hn::LoadU(d, f.cos + n);
    const auto sin = hn::LoadU(d, f.sin + n);
    const auto low_weight = hn::LoadU(d, f.weight_x + n);
    const auto high_weight = hn::LoadU(d, f.weight_x + n + f.m);
    for (int r = 0; r < real.count; ++r) {
      hn::Vec<decltype(d)> re;
      hn::Vec<decltype(d)> im;
      hn::LoadInterleaved2(d, complex.data + r * complex.stride + 2 * n, re, im);
      const auto weight = hn::Set(d, f.weight_y[r]);
      T* low = real.data + r * real.stride + n;
      prefetch_next_batch(n % 16 == 0 ? low : low + f.m, real);
      hn::StoreU(hn::MulAdd(hn::MulAdd(im, sin, re * cos), low_weight * weight, hn::LoadU(d, low)),
                 d, low);
      if (n + f.m < f.width) {
        hn::StoreU(hn::MulAdd(hn::NegMulAdd(re, sin, im * cos), high_weight * weight,
                              hn::LoadU(d, low + f.m)),
                   d, low + f.m);
      }
    }
  }
}

/// As many rows as leave their two accumulators each in registers.
constexpr int rows_at_once = HWY_MAX_BYTES >= 64 && HWY_TARGET <= HWY_AVX3 ? guard_rows : 6;

/// `Count` output rows of one cache line, from `taps` consecutive kernel rows.
template <class T, bool Adjoint, int Count>
HWY_INLINE void multiply_line(const T* kernel, int taps, const T* in, std::ptrdiff_t stride, T* out,
                              int rows) {
  if constexpr (Count > 1) {
    if (rows < Count) {
      return multiply_line<T, Adjoint, Count - 1>(kernel, taps, in, stride, out, rows);
    }
  }
  constexpr int line = cache_line / sizeof(T);
  const std::ptrdiff_t step = Adjoint ? -stride : stride;
#if HWY_TARGET == HWY_SCALAR
  constexpr T sign = Adjoint ? 1 : -1;
  for (int r = 0; r < Count; ++r) {
    T* sum = out + r * stride;
    if (!Adjoint) {
      std::fill_n(sum, line, T{0});
    }
    for (int j = 0; j < taps; ++j) {
      const T* k = kernel + j * line;
      const T* x = in + r * stride + j * step;
      for (int i = 0; i < line; i += 2) {
        sum[i] += x[i] * k[i] - sign * x[i + 1] * k[i + 1];
        sum[i + 1] += x[i + 1] * k[i] + sign * x[i] * k[i + 1];
      }
    }
  }
#else
  const hn::CappedTag<T, line> d;
  for (int lane = 0; lane < line; lane += static_cast<int>(hn::Lanes(d))) {
    // The four real products of a complex one are summed apart, and combined once at the end.
    std::array<hn::Vec<decltype(d)>, Count> straight;
    std::array<hn::Vec<decltype(d)>, Count> crossed;
    for (int r = 0; r < Count; ++r) {
      straight[r] = crossed[r] = hn::Zero(d);
    }
    const T* row = in + lane;
    for (int j = 0; j < taps; ++j, row += step) {
      const auto k = hn::Load(d, kernel + j * line + lane);
      const auto swapped = hn::Reverse2(d, k);
      for (int r = 0; r < Count; ++r) {
        const auto x = hn::Load(d, row + r * stride);
        straight[r] = hn::MulAdd(x, k, straight[r]);
        crossed[r] = hn::MulAdd(x, swapped, crossed[r]);
      }
    }
    for (int r = 0; r < Count; ++r) {
      const auto a = hn::Reverse2(d, straight[r]);
      const auto b = hn::Reverse2(d, crossed[r]);
      T* sum = out + r * stride + lane;
      hn::Store(Adjoint ? hn::Load(d, sum) + hn::OddEven(crossed[r] + b, straight[r] - a)
                        : hn::OddEven(crossed[r] - b, straight[r] + a),
                d, sum);
    }
  }
#endif
}

template <class T, bool Adjoint>
void multiply_rows(RowSpectra<T> kernel, Rows<const T> in, Rows<T> out) {
  constexpr int line = cache_line / sizeof(T);
  for (int column = 0; column < 2 * kernel.m; column += line) {
    for (int r = 0; r < out.count; r += rows_at_once) {
      const int first = Adjoint ? std::max(0, r + 1 - in.count) : 0;
      const int last = Adjoint ? std::min(kernel.rows, r + rows_at_once) : kernel.rows;
      multiply_line<T, Adjoint, rows_at_once>(kernel.data + column * kernel.rows + first * line,
                                              last - first,
                                              in.data + (r - first) * in.stride + column, in.stride,
                                              out.data + r * out.stride + column, out.count - r);
    }
  }
}

template <class T>
using LineTag = hn::CappedTag<T, cache_line / sizeof(T)>;

/// Picks each lane's kernel out of a vector of taps that starts at the first lane's.
template <class T>
HWY_INLINE auto lane_order(const KernelIndex<T>* kernel_of) {
  const LineTag<T> d;
  const hn::RebindToSigned<decltype(d)> indices;
  return hn::IndicesFromVec(d, hn::LoadU(indices, kernel_of) - hn::Set(indices, *kernel_of));
}

/// The input rows slide through registers, so that a tap costs two loads for `Count` products.
template <class T, int Count>
void correlate(const LaneTaps<T>& kernels, Rows<const T> in, Rows<const T> weight, Rows<T> out) {
  if constexpr (Count > 1) {
    if (out.count < Count) {
      return correlate<T, Count - 1>(kernels, in, weight, out);
    }
  }
  const LineTag<T> d;
  const auto [taps, column_step, row_step, size, kernel_of] = kernels;
  const auto order = lane_order<T>(kernel_of);
  std::array<hn::Vec<decltype(d)>, Count> sums;
  std::array<hn::Vec<decltype(d)>, Count> rows;
  for (int r = 0; r < Count; ++r) {
    sums[r] = hn::Zero(d);
  }
  for (int i = 0; i < size.nx; ++i) {
    const T* row = in.data + i;
    for (int r = 1; r < Count; ++r, row += in.stride) {
      rows[r] = hn::LoadU(d, row);
    }
    const T* next = taps + i * column_step + *kernel_of;
#pragma GCC unroll 4
    for (int j = 0; j < size.ny; ++j, row += in.stride, next += row_step) {
      const auto tap = hn::TableLookupLanes(hn::LoadU(d, next), order);
      for (int r = 0; r < Count; ++r) {
        rows[r] = r + 1 < Count ? rows[(r + 1) % Count] : hn::LoadU(d, row);
        sums[r] = hn::MulAdd(tap, rows[r], sums[r]);
      }
    }
  }
  for (int r = 0; r < Count; ++r) {
    T* to = out.data + r * out.stride;
    hn::StoreU(hn::MulAdd(sums[r], hn::LoadU(d, weight.data + r * weight.stride), hn::LoadU(d, to)),
               d, to);
  }
}

/// Here the input rows stay in registers, and the sums slide.
template <class T, int Count>
void convolve(const LaneTaps<T>& kernels, Rows<const T> in, T* scratch, Rows<T> out) {
  if constexpr (Count > 1) {
    if (in.count < Count) {
      return convolve<T, Count - 1>(kernels, in, scratch, out);
    }
  }
  const LineTag<T> d;
  const std::size_t lanes = hn::Lanes(d);
  const auto [taps, column_step, row_step, size, kernel_of] = kernels;
  for (int r = 0; r < out.count; ++r) {
    hn::Store(hn::LoadU(d, out.data + r * out.stride), d, scratch + r * lanes);
  }
  std::array<hn::Vec<decltype(d)>, Count> sums;
  std::array<hn::Vec<decltype(d)>, Count> rows;
  for (int i = 0; i < size.nx; ++i) {
    const auto order = lane_order<T>(kernel_of - i);
    for (int r = 0; r < Count; ++r) {
      rows[r] = hn::LoadU(d, in.data + r * in.stride - i);
    }
    for (int r = 1; r < Count; ++r) {
      sums[r] = hn::Load(d, scratch + (r - 1) * lanes);
    }
    const T* next = taps + i * column_step + kernel_of[-i];
    T* sum = scratch;
#pragma GCC unroll 4
    for (int j = 0; j < size.ny; ++j, sum += lanes, next += row_step) {
      const auto tap = hn::TableLookupLanes(hn::LoadU(d, next), order);
      for (int r = 0; r < Count; ++r) {
        sums[r] = hn::MulAdd(tap, rows[r],
                             r + 1 < Count ? sums[(r + 1) % Count] : hn::Load(d, sum + r * lanes));
      }
      hn::Store(sums[0], d, sum);
    }
    for (int r = 1; r < Count; ++r) {
      hn::Store(sums[r], d, sum + (r - 1) * lanes);
    }
  }
  for (int r = 0; r < out.count; ++r) {
    hn::StoreU(hn::Load(d, scratch + r * lanes), d, out.data + r * out.stride);
  }
}

template <class T>
SimdKernels<T> kernels_for() {
  return {static_cast<int>(hn::Lanes(LineTag<T>())),
          rows_at_once,
          fold<T>,
          unfold<T>,
          multiply_rows<T, false>,
          multiply_rows<T, true>,
          correlate<T, rows_at_once>,
          convolve<T, rows_at_once>};
}

SimdKernels<float> single_kernels() { return kernels_for<float>(); }
SimdKernels<double> double_kernels() { return kernels_for<double>(); }

}  // namespace lenstile::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lenstile {

HWY_EXPORT(single_kernels);
HWY_EXPORT(double_kernels);

template <>
const SimdKernels<float>& simd_kernels() {
  static const SimdKernels<float> kernels = HWY_DYNAMIC_DISPATCH(single_kernels)();
  return kernels;
}

template <>
const SimdKernels<double>& simd_kernels() {
  static const SimdKernels<double> kernels = HWY_DYNAMIC_DISPATCH(double_kernels)();
  return kernels;
}

}  // namespace lenstile
#endif
