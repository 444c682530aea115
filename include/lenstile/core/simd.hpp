#pragma once

#include <cstddef>
#include <new>
#include <vector>

/// Compiles a function's plain loops for each x86 level; the loader picks the best for the node.
#if defined(__x86_64__) && !defined(__clang__) && __GNUC__ < 12
#define LENSTILE_VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#elif defined(__x86_64__) && !defined(__clang__)
#define LENSTILE_VECTORISED \
  __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define LENSTILE_VECTORISED
#endif

namespace lenstile {

inline constexpr std::size_t cache_line = 64;

/// Memory that starts on a cache line, or null. Large blocks ask for huge pages, without which a
/// fifth of a large inversion goes on address translation.
void* allocate_aligned(std::size_t bytes);
void* reallocate_aligned(void* memory, std::size_t bytes);
void free_aligned(void* memory);

template <class T>
struct CacheLineAllocator {
  using value_type = T;
  CacheLineAllocator() = default;
  template <class U>
  explicit CacheLineAllocator(const CacheLineAllocator<U>& /*other*/) {}
  T* allocate(std::size_t n) {
    void* memory = allocate_aligned(n * sizeof(T));
    if (memory == nullptr) {
      throw std::bad_alloc();
    }
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, std::size_t /*n*/) { free_aligned(memory); }
  bool operator==(const CacheLineAllocator&) const = default;
};

template <class T>
using Aligned = std::vector<T, CacheLineAllocator<T>>;

}  // namespace lenstile
