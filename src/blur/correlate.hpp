#pragma once

#include <cstddef>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// Each value that is loaded serves so many rows of the output, whose sums stay in registers.
inline constexpr int rows_at_once = 4;

/// out(x, y) = Σ taps(i, j) in(x + i, y + j), over the part of the taps that meets the `lit` part
/// of that image, to whose corner `in` points. The taps have `rows_at_once` − 1 rows of zeros
/// before and after them. What is `wanted` is rounded up to whole groups of rows, and to at most
/// the next eight columns.
void correlate_columns(const double* taps, Size size, const double* in, std::ptrdiff_t in_stride,
                       Rect lit, double* out, std::ptrdiff_t out_stride, Size wanted);

}  // namespace lenstile
