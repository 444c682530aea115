#include "lens/bilinear.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "lenstile/core/simd.hpp"

namespace lenstile {
namespace {

// The arithmetic of a chunk of rays is done in SIMD, and the source is touched a pair of pixels at
// a time. Hardware gathers are several times slower than that on processors patched against
// Downfall.
constexpr int chunk = 64;

template <class T>
using Pairs = std::array<T, 2 * chunk>;

/// For the chunk after this one. Neighbouring rays mostly share their cache lines.
template <class T>
inline void prefetch_ahead(const Cells<T>& cells, int start, int count, const T* source) {
  if (start + 2 * chunk > cells.prefetchable) {
    return;
  }
  for (int k = start + chunk; k < start + chunk + count; k += 2) {
    const T* corner = source + std::max(cells.corner[k], 0);
    __builtin_prefetch(corner);
    __builtin_prefetch(corner + cells.stride);
  }
}

template <class T>
LENSTILE_VECTORISED void interpolate(Cells<T> cells, const T* source, T* __restrict image) {
  Pairs<T> lower;
  Pairs<T> upper;
  for (int start = 0; start < cells.count; start += chunk) {
    const int count = std::min(chunk, cells.count - start);
    prefetch_ahead(cells, start, count, source);
#pragma GCC unroll 4
    for (int k = 0; k < count; ++k) {
      const T* corner = source + cells.corner[start + k];
      std::memcpy(&lower[2 * k], corner, 2 * sizeof(T));
      std::memcpy(&upper[2 * k], corner + cells.stride, 2 * sizeof(T));
    }
    for (int k = 0; k < count; ++k) {
      const T across = cells.across[start + k];
      const T below = lower[2 * k] + across * (lower[2 * k + 1] - lower[2 * k]);
      const T above = upper[2 * k] + across * (upper[2 * k + 1] - upper[2 * k]);
      image[start + k] += cells.weight * (below + cells.up[start + k] * (above - below));
    }
  }
}

template <class T>
inline void add_pair(T* to, const T* from) {
  using Pair [[gnu::vector_size(2 * sizeof(T))]] = T;
  Pair sum;
  Pair share;
  std::memcpy(&sum, to, sizeof sum);
  std::memcpy(&share, from, sizeof share);
  sum += share;
  std::memcpy(to, &sum, sizeof sum);
}

template <class T>
LENSTILE_VECTORISED void deposit(Cells<T> cells, const T* image, T* source) {
  Pairs<T> lower;
  Pairs<T> upper;
  for (int start = 0; start < cells.count; start += chunk) {
    const int count = std::min(chunk, cells.count - start);
    prefetch_ahead(cells, start, count, source);
    for (int k = 0; k < count; ++k) {
      const T value = image[start + k] * cells.weight;
      const T above = value * cells.up[start + k];
      upper[2 * k + 1] = above * cells.across[start + k];
      upper[2 * k] = above - upper[2 * k + 1];
      lower[2 * k + 1] = (value - above) * cells.across[start + k];
      lower[2 * k] = value - above - lower[2 * k + 1];
    }
    // Neighbouring rays share pixels, and each would wait for the last one's store.
    constexpr int apart = 8;
    for (int first = 0; first < apart; ++first) {
      for (int k = first; k < count; k += apart) {
        T* corner = source + cells.corner[start + k];
        add_pair(corner, &lower[2 * k]);
        add_pair(corner + cells.stride, &upper[2 * k]);
      }
    }
  }
}

}  // namespace

void interpolate_rays(const Cells<float>& cells, const float* source, float* image) {
  interpolate(cells, source, image);
}
void interpolate_rays(const Cells<double>& cells, const double* source, double* image) {
  interpolate(cells, source, image);
}
void deposit_rays(const Cells<float>& cells, const float* image, float* source) {
  deposit(cells, image, source);
}
void deposit_rays(const Cells<double>& cells, const double* image, double* source) {
  deposit(cells, image, source);
}

}  // namespace lenstile
