#pragma once

#include "core/vectorised.hpp"

/// The loops that pack and unpack messages. A step of −1 mirrors the run.
namespace lenstile {

template <class From, class To>
LENSTILE_KERNEL void copy_run(const From* __restrict from, int step, To* __restrict to,
                              int length) {
  if (step > 0) {
    for (int i = 0; i < length; ++i) {
      to[i] = static_cast<To>(from[i]);
    }
  } else {
    for (int i = 0; i < length; ++i) {
      to[i] = static_cast<To>(from[-i]);
    }
  }
}

template <class From, class To>
LENSTILE_KERNEL void add_run(const From* __restrict from, To* __restrict to, int step, int length) {
  if (step > 0) {
    for (int i = 0; i < length; ++i) {
      to[i] += from[i];
    }
  } else {
    for (int i = 0; i < length; ++i) {
      to[-i] += from[i];
    }
  }
}

}  // namespace lenstile
