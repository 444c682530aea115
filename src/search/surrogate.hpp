#pragma once

#include "search/moves.hpp"

namespace lenstile {

/// A cheap stand-in for the posterior: a mode's density times a factor. The factor's log comes from
/// a cubic through the chains' own values, and is bounded, so the mode's heavy tails stay.
class Surrogate {
 public:
  /// From the chains' first `steps`. There is none if the axes are too many, or if it does not
  /// predict the values that are left out of it.
  static std::optional<Surrogate> fitted(const SampleBox& box, const Mode& mode,
                                         const std::vector<Chain>& chains, std::size_t steps);

  /// A short chain on the surrogate, which costs no evaluation (Liu 2001, §9.4.3).
  Proposal move(const SampleBox& box, const Vector& from, RandomStream& stream) const;

 private:
  Surrogate(Mode mode, Vector coefficients, double least, double most)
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
