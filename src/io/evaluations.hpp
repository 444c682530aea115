#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/io/text.hpp"
#include "lenstile/model/parameters.hpp"

namespace lenstile {

struct Checkpoint;

/// Every lens that was tried.
struct Evaluations {
  Words names;
  Words stage_names;
  /// One column for each evaluation.
  Matrix parameters;
  Vector objective;
  Vector stage;
  /// Evaluations that were made together, such as a generation, share a step.
  Vector step;
};

/// Of all the checkpoint's records, each value under its own name and in the order of `parameters`.
Evaluations evaluations_of(const Parameters& parameters, const Checkpoint& checkpoint);

}  // namespace lenstile
