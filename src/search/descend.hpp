#pragma once

#include "lenstile/search/polish.hpp"

namespace lenstile {

/// Levenberg–Marquardt on this rank alone, for a cheap cost and a start that may be far from any
/// minimum. It ends when three steps in a row gain less than `tolerance`, or than that share of a
/// hundredth of the value.
Candidate descend(const Domain& domain, const SmoothCost& cost, Vector start, int most_steps,
                  double tolerance);

}  // namespace lenstile
