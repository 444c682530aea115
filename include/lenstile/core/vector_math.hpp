#pragma once

#include "lenstile/core/linear_operator.hpp"

/// Elementary functions of whole arrays, in place and in SIMD.
namespace lenstile::vector_math {

void atan(Values x);
void exp(Values x);
/// For x > 0.
void log(Values x);
/// For x > −1.
void log1p(Values x);
/// For x > 0.
void pow(Values x, double exponent);

}  // namespace lenstile::vector_math
