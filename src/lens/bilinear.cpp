#include "lens/bilinear.hpp"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lens/bilinear.cpp"
#include <hwy/foreach_target.h>
// Highway needs foreach_target.h first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lenstile::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class T>
HWY_INLINE void interpolate(const Cells<T>& cells, const T* source, T* image) {
  const hn::CappedTag<T, 8> d;
  const hn::Rebind<std::int32_t, decltype(d)> narrow;
  const int lanes = static_cast<int>(hn::Lanes(d));
  for (int i = 0; i < cells.count; i += lanes) {
    const int left = cells.count - i;
    const auto corner = hn::IfThenElseZero(hn::FirstN(narrow, left), hn::LoadU(narrow, cells.corner + i));
    hn::Vec<hn::RebindToSigned<decltype(d)>> index;
    if constexpr (sizeof(T) == sizeof(std::int32_t)) {
      index = corner;
    } else {
      index = hn::PromoteTo(hn::RebindToSigned<decltype(d)>(), corner);
    }
    const auto across = hn::LoadU(d, cells.across + i);
    const auto lower_left = hn::GatherIndex(d, source, index);
    const auto upper_left = hn::GatherIndex(d, source + cells.stride, index);
    const auto lower = hn::MulAdd(across, hn::GatherIndex(d, source + 1, index) - lower_left, lower_left);
    const auto upper = hn::MulAdd(across, hn::GatherIndex(d, source + cells.stride + 1, index) - upper_left, upper_left);
    const auto value = hn::MulAdd(hn::LoadU(d, cells.up + i), upper - lower, lower) * hn::Set(d, cells.weight);
    if (left >= lanes) {
      hn::StoreU(hn::LoadU(d, image + i) + value, d, image + i);
    } else {
      std::array<T, 8> tail;
      hn::StoreU(value, d, tail.data());
      for (int k = 0; k < left; ++k) { image[i + k] += tail[k]; }
    }
  }
}

/// Neighbouring rays share source pixels, so the shares are found in SIMD and added one by one.
template <class T>
HWY_INLINE void deposit(const Cells<T>& cells, const T* image, T* source) {
  constexpr int chunk = 64;
  std::array<std::array<T, chunk>, 4> shares;
  const std::ptrdiff_t stride = cells.stride;
  for (int start = 0; start < cells.count; start += chunk) {
    const int count = std::min(chunk, cells.count - start);
    for (int k = 0; k < count; ++k) {
      const T value = image[start + k] * cells.weight;
      const T upper = value * cells.up[start + k];
      shares[3][k] = upper * cells.across[start + k];
      shares[2][k] = upper - shares[3][k];
      shares[1][k] = (value - upper) * cells.across[start + k];
      shares[0][k] = value - upper - shares[1][k];
    }
    for (int k = 0; k < count; ++k) {
      T* corner = source + cells.corner[start + k];
      corner[0] += shares[0][k];
      corner[stride] += shares[2][k];
      corner[1] += shares[1][k];
      corner[stride + 1] += shares[3][k];
    }
  }
}

void interpolate_single(const Cells<float>& cells, const float* source, float* image) { interpolate(cells, source, image); }
void interpolate_double(const Cells<double>& cells, const double* source, double* image) { interpolate(cells, source, image); }
void deposit_single(const Cells<float>& cells, const float* image, float* source) { deposit(cells, image, source); }
void deposit_double(const Cells<double>& cells, const double* image, double* source) { deposit(cells, image, source); }

}  // namespace lenstile::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lenstile {

HWY_EXPORT(interpolate_single);
HWY_EXPORT(interpolate_double);
HWY_EXPORT(deposit_single);
HWY_EXPORT(deposit_double);

void interpolate_rays(const Cells<float>& cells, const float* source, float* image) { HWY_DYNAMIC_DISPATCH(interpolate_single)(cells, source, image); }
void interpolate_rays(const Cells<double>& cells, const double* source, double* image) { HWY_DYNAMIC_DISPATCH(interpolate_double)(cells, source, image); }
void deposit_rays(const Cells<float>& cells, const float* image, float* source) { HWY_DYNAMIC_DISPATCH(deposit_single)(cells, image, source); }
void deposit_rays(const Cells<double>& cells, const double* image, double* source) { HWY_DYNAMIC_DISPATCH(deposit_double)(cells, image, source); }

}  // namespace lenstile
#endif
