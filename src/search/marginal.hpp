#pragma once

#include "lenstile/search/sampler.hpp"

/// ln Z: the log of the mean of exp(−cost / 2) over a domain's priors.
namespace lenstile {

struct LogEvidence {
  double value = 0;
  double error = 0;
};

/// Laplace's method, about one optimum as `polish` gives it. The error is from how far the cost
/// departs from that parabola, at a few points. An expensive cost is not asked, and its curvature
/// is taken to be out by a factor of ten. Collective.
LogEvidence laplace_evidence(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                             const Optimum& optimum);

/// Bridge sampling (Meng & Wong 1996) between the chains' later halves and draws from modes that
/// are fitted to their earlier halves. Empty if the chains are of another cost, or too short.
/// Collective.
std::optional<LogEvidence> bridge_evidence(Evaluator& evaluator, const Domain& domain,
                                           const Cost& cost, std::span<const Optimum> optima,
                                           const std::vector<Chain>& chains, std::uint64_t seed);

}  // namespace lenstile
