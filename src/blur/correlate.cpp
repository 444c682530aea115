#include "blur/correlate.hpp"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "blur/correlate.cpp"
#include <hwy/foreach_target.h>
// Highway needs foreach_target.h first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lenstile::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<double, 8>;
constexpr int lanes = hn::MaxLanes(Tag());

template <int vectors>
HWY_INLINE void correlate_strip(const double* taps, Size size, const double* in,
                                std::ptrdiff_t in_stride, Rect lit, double* out,
                                std::ptrdiff_t out_stride, int rows) {
  const Tag d;
  const int left = std::max(0, lit.x0 - lanes * vectors + 1);
  const int right = std::min(size.nx, lit.x1);
  for (int y = 0; y < rows; y += rows_at_once) {
    hn::Vec<Tag> sums[rows_at_once * vectors];
#pragma GCC unroll 8
    for (auto& sum : sums) {
      sum = hn::Zero(d);
    }
    for (int row = std::max(y, lit.y0); row < std::min(y + size.ny + rows_at_once - 1, lit.y1);
         ++row) {
      const double* weights = taps + static_cast<std::ptrdiff_t>(row - y) * size.nx;
      const double* line = in + (row - lit.y0) * in_stride;
      for (int i = left; i < right; ++i) {
#pragma GCC unroll 8
        for (int k = 0; k < rows_at_once * vectors; ++k) {
          sums[k] = hn::MulAdd(hn::Set(d, weights[(rows_at_once - 1 - k / vectors) * size.nx + i]),
                               hn::LoadU(d, line + (i - lit.x0 + k % vectors * lanes)), sums[k]);
        }
      }
    }
#pragma GCC unroll 8
    for (int k = 0; k < rows_at_once * vectors; ++k) {
      hn::StoreU(sums[k], d,
                 &out[(y + k / vectors) * out_stride + std::ptrdiff_t{k % vectors} * lanes]);
    }
  }
}

void correlate_strips(const double* taps, Size size, const double* in, std::ptrdiff_t in_stride,
                      Rect lit, double* out, std::ptrdiff_t out_stride, Size wanted) {
  for (int x = 0; x < wanted.nx; x += 2 * lanes) {
    if (wanted.nx - x <= lanes) {
      correlate_strip<1>(taps, size, in, in_stride, lit.shifted(-x, 0), out + x, out_stride,
                         wanted.ny);
    } else {
      correlate_strip<2>(taps, size, in, in_stride, lit.shifted(-x, 0), out + x, out_stride,
                         wanted.ny);
    }
  }
}

}  // namespace lenstile::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lenstile {

HWY_EXPORT(correlate_strips);

void correlate_columns(const double* taps, Size size, const double* in, std::ptrdiff_t in_stride,
                       Rect lit, double* out, std::ptrdiff_t out_stride, Size wanted) {
  HWY_DYNAMIC_DISPATCH(correlate_strips)(taps, size, in, in_stride, lit, out, out_stride, wanted);
}

}  // namespace lenstile
#endif
