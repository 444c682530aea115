#pragma once

#include "lenstile/core/simd.hpp"

/// A function of plain loops is marked LENSTILE_KERNEL and called within `vectorised`, and then
/// runs with the node's widest vectors. GCC clones the function. Clang cannot clone a template, so
/// there the function is inlined into a caller for each level.
namespace lenstile {

#if defined(__x86_64__) && defined(__clang__)
#define LENSTILE_KERNEL __attribute__((always_inline)) inline

template <class Call>
__attribute__((target("avx512f,avx512vl,avx512dq,avx512bw,fma"), flatten)) auto with_avx512(
    const Call& call) {
  return call();
}

template <class Call>
__attribute__((target("avx2,fma"), flatten)) auto with_avx2(const Call& call) {
  return call();
}

template <class Call>
auto vectorised(const Call& call) {
  if (__builtin_cpu_supports("avx512vl")) {
    return with_avx512(call);
  }
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? with_avx2(call) : call();
}
#else
#define LENSTILE_KERNEL LENSTILE_VECTORISED

template <class Call>
auto vectorised(const Call& call) {
  return call();
}
#endif

}  // namespace lenstile
