#include "lens/bilinear.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lens/bilinear.cpp"
#include <hwy/foreach_target.h>
// Highway needs foreach_target.h first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lenstile::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Rays are deposited this many at a time.
constexpr int chunk = 64;
/// How many rays early a ray's source pixels are fetched, and the ray itself.
constexpr int pixel_lead = 128;
constexpr int ray_lead = 384;

template <class T>
HWY_INLINE bool looks_ahead(const Cells<T>& cells, const RaySpan& span) {
  return cells.prefetch && span.ray + span.length + pixel_lead <= cells.corner.size();
}

/// The right-hand pixels, since a ray that missed has the corner −1.
template <class T>
HWY_INLINE void prefetch_cell(const T* source, std::ptrdiff_t corner, std::ptrdiff_t stride) {
  __builtin_prefetch(source + (corner + 1), 0, 2);
  __builtin_prefetch(source + (corner + 1 + stride), 0, 2);
}

template <class T>
HWY_INLINE void prefetch_rays(const std::int32_t* corner, const T* across, const T* up,
                              const T* image) {
  __builtin_prefetch(corner + ray_lead);
  __builtin_prefetch(across + ray_lead);
  __builtin_prefetch(up + ray_lead);
  __builtin_prefetch(image + ray_lead);
}

#if HWY_TARGET != HWY_SCALAR
/// Each corner's pixel and the next. Hardware gathers are several times slower than this on
/// processors patched against Downfall.
template <class Tag>
HWY_INLINE hn::Vec<Tag> load_pairs(Tag d, const hn::TFromD<Tag>* row, const std::int32_t* corner) {
  if constexpr (hn::MaxLanes(Tag()) == 2) {
    return hn::LoadU(d, row + *corner);
  } else {
    const hn::Half<Tag> half;
    return hn::Combine(d, load_pairs(half, row, corner + hn::Lanes(half) / 2),
                       load_pairs(half, row, corner));
  }
}

template <class Tag>
HWY_INLINE hn::Vec<Tag> along_row(Tag d, const hn::TFromD<Tag>* row, const std::int32_t* corner,
                                  hn::Vec<Tag> across) {
  const auto first = load_pairs(d, row, corner);
  const auto second = load_pairs(d, row, corner + hn::Lanes(d) / 2);
  const auto left = hn::ConcatEven(d, second, first);
  return hn::MulAdd(across, hn::ConcatOdd(d, second, first) - left, left);
}
#endif

template <class T>
void interpolate(const Cells<T>& cells, const T* source, T* image) {
  const T weight = cells.weight;
  const std::ptrdiff_t stride = cells.stride;
  for (const RaySpan span : cells.spans) {
    const std::int32_t* corner = cells.corner.data() + span.ray;
    const T* across = cells.across + span.ray;
    const T* up = cells.up + span.ray;
    T* to = image + span.pixel;
    int k = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::CappedTag<T, 32 / sizeof(T)> d;
    constexpr int lanes = hn::MaxLanes(d);
    const bool ahead = looks_ahead(cells, span);
    for (; k + lanes <= span.length; k += lanes) {
      if (ahead) {
        prefetch_rays(corner + k, across + k, up + k, to + k);
      }
      // Neighbouring rays mostly share their cache lines.
      for (int j = 0; j < lanes && ahead; j += 2) {
        prefetch_cell(source, corner[k + pixel_lead + j], stride);
      }
      const auto below = along_row(d, source, corner + k, hn::LoadU(d, across + k));
      const auto above = along_row(d, source + stride, corner + k, hn::LoadU(d, across + k));
      const auto value = hn::MulAdd(hn::LoadU(d, up + k), above - below, below);
      hn::StoreU(hn::MulAdd(hn::Set(d, weight), value, hn::LoadU(d, to + k)), d, to + k);
    }
#endif
    for (; k < span.length; ++k) {
      const T* cell = source + corner[k];
      const T below = cell[0] + across[k] * (cell[1] - cell[0]);
      const T above = cell[stride] + across[k] * (cell[stride + 1] - cell[stride]);
      to[k] += weight * (below + up[k] * (above - below));
    }
  }
}

template <int Count, class T>
HWY_INLINE void add_to(T* to, const T* from) {
  using Pack [[gnu::vector_size(Count * sizeof(T))]] = T;
  Pack sum;
  Pack share;
  std::memcpy(&sum, to, sizeof sum);
  std::memcpy(&share, from, sizeof share);
  sum += share;
  std::memcpy(to, &sum, sizeof sum);
}

/// Calls visit(span, corners, shares, count) for each chunk of rays. A ray has four shares: for the
/// lower pair of its pixels, and for the upper.
template <class T, class Visit>
HWY_INLINE void for_each_chunk(const Cells<T>& cells, const T* image, Visit visit) {
  alignas(cache_line) std::array<T, 4 * chunk> shares;
  for (const RaySpan span : cells.spans) {
    for (int start = 0; start < span.length; start += chunk) {
      const int count = std::min(chunk, span.length - start);
      const T* from = image + span.pixel + start;
      const T* across = cells.across + span.ray + start;
      const T* up = cells.up + span.ray + start;
      int k = 0;
      const auto share_out = [&](auto d) {
        for (const int lanes = static_cast<int>(hn::Lanes(d)); k + lanes <= count; k += lanes) {
          if (cells.prefetch) {
            prefetch_rays(cells.corner.data() + span.ray + start + k, across + k, up + k, from + k);
          }
          const auto value = hn::Mul(hn::LoadU(d, from + k), hn::Set(d, cells.weight));
          const auto above = hn::Mul(value, hn::LoadU(d, up + k));
          const auto below = hn::Sub(value, above);
          const auto x = hn::LoadU(d, across + k);
          hn::StoreInterleaved4(hn::NegMulAdd(below, x, below), hn::Mul(below, x),
                                hn::NegMulAdd(above, x, above), hn::Mul(above, x), d,
                                &shares[4 * k]);
        }
      };
      share_out(hn::CappedTag<T, 32 / sizeof(T)>());
      share_out(hn::CappedTag<T, 1>());
      visit(span, cells.corner.data() + span.ray + start, shares.data(), count);
    }
  }
}

template <class T>
void deposit(const Cells<T>& cells, const T* image, T* source) {
  const std::ptrdiff_t stride = cells.stride;
  for_each_chunk(cells, image,
                 [&](const RaySpan& span, const std::int32_t* corner, const T* shares, int count) {
                   const bool ahead = looks_ahead(cells, span);
                   // Neighbouring rays share pixels, and each would wait for the last one's store.
                   constexpr int apart = 8;
                   for (int first = 0; first < apart; ++first) {
                     for (int k = first; k < count; k += apart) {
                       T* cell = source + corner[k];
                       if (ahead) {
                         prefetch_cell(source, corner[k + pixel_lead], stride);
                       }
                       add_to<2>(cell, shares + 4 * k);
                       add_to<2>(cell + stride, shares + 4 * k + 2);
                     }
                   }
                 });
}

template <class T>
void deposit_crowded(const Cells<T>& cells, const T* image, T* sums, std::span<T> source) {
  for_each_chunk(cells, image,
                 [sums](const RaySpan&, const std::int32_t* corner, const T* shares, int count) {
#pragma GCC unroll 4
                   for (int k = 0; k < count; ++k) {
                     add_to<4>(sums + 4 * std::ptrdiff_t{corner[k]}, shares + 4 * k);
                   }
                 });
  const std::ptrdiff_t stride = cells.stride;
  const std::ptrdiff_t count = std::ssize(source) - stride - 1;
  for (const int row : {0, 1}) {
    for (const int column : {0, 1}) {
      T* __restrict to = source.data() + row * stride + column;
      for (std::ptrdiff_t i = 0; i < count; ++i) {
        to[i] += sums[4 * i + 2 * row + column];
      }
    }
  }
  std::fill_n(sums, 4 * source.size(), T{0});
}

BilinearKernels<float> single_bilinear() { return {interpolate, deposit, deposit_crowded}; }
BilinearKernels<double> double_bilinear() { return {interpolate, deposit, deposit_crowded}; }

}  // namespace lenstile::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lenstile {

HWY_EXPORT(single_bilinear);
HWY_EXPORT(double_bilinear);

template <>
const BilinearKernels<float>& bilinear_kernels() {
  static const BilinearKernels<float> kernels = HWY_DYNAMIC_DISPATCH(single_bilinear)();
  return kernels;
}

template <>
const BilinearKernels<double>& bilinear_kernels() {
  static const BilinearKernels<double> kernels = HWY_DYNAMIC_DISPATCH(double_bilinear)();
  return kernels;
}

}  // namespace lenstile
#endif
