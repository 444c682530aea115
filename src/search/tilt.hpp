#pragma once

#include "search/moves.hpp"

namespace lenstile {

/// A factor on a mode's density that brings it close to the posterior. Its log comes from a cubic
/// through the chains' own values, and is bounded, so the mode's heavy tails stay.
class Tilt {
 public:
  /// From the chains' first `steps`. There is none if the axes are too many, or if it does not
  /// predict the values that are left out of it.
  static std::optional<Tilt> fitted(const SampleBox& box, const Mode& mode,
                                    const std::vector<Chain>& chains, std::size_t steps);

  /// A short chain on the tilted mode, which costs no evaluation (Liu 2001, §9.4.3).
  Proposal move(const SampleBox& box, const Vector& from, Dice& dice) const;

 private:
  Tilt(Mode mode, Vector coefficients, double least, double most)
      : mode_(std::move(mode)),
        coefficients_(std::move(coefficients)),
        least_(least),
        most_(most) {}
  double log_at(ConstValues place) const;

  Mode mode_;
  Vector coefficients_;
  double least_;
  double most_;
};

}  // namespace lenstile
