#pragma once

#include "lenstile/search/evaluator.hpp"

namespace lenstile {

enum class Optimiser { pso, ga };

struct GlobalOptions {
  Optimiser optimiser = Optimiser::pso;
  int particles = 48;
  /// The most, over all restarts.
  int generations = 400;
  std::uint64_t seed = 1;
  /// A run has converged when `patience` generations gain less than this share of the best value.
  double tolerance = 5e-3;
  int patience = 10;
  /// The search ends once this many runs have found the best basin.
  int agreements = 2;
};

/// Runs the optimiser afresh until it keeps finding the same basin. Returns the best point of each
/// basin met, best first. Collective.
std::vector<Candidate> global_search(Evaluator& evaluator, const Domain& domain, const Cost& cost,
                                     const GlobalOptions& options);

/// Sorts by value, and drops each candidate within `distance` of a better one.
std::vector<Candidate> distinct(std::vector<Candidate> candidates, const Domain& domain,
                                double distance);

}  // namespace lenstile
