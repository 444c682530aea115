#pragma once

#include "lenstile/io/text.hpp"
#include "lenstile/model/parameters.hpp"
#include "lenstile/search/evaluator.hpp"

namespace lenstile {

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
Evaluations evaluations_of(const Parameters& parameters, std::span<const Record> journal);

}  // namespace lenstile
