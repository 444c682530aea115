#pragma once

#include "fit/missing_mass.hpp"

namespace lenstile {

/// The evidence of the pixels for other sizes of a state's missing mass, from a parabola of their
/// cost about its best point. All that is free is marginalised.
class ModeEvidence {
 public:
  /// The target is that of the smooth scene with the state's mass. Collective.
  ModeEvidence(TaskPool& pool, const Target& target, const Scene& smooth, const FitState& state);

  /// −2 ln Z, but for a constant.
  double cost(const MissingMassBasis::Sizes& sizes) const;

 private:
  /// What the data measure of the modes, in units of their own errors, and its covariance: with all
  /// sizes zero, and what each part adds at unit size.
  Vector measured_;
  Matrix of_rest_;
  std::vector<Matrix> of_parts_;
};

}  // namespace lenstile
