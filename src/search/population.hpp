#pragma once

#include <memory>

#include "lenstile/search/domain.hpp"

namespace lenstile {

/// An optimiser that keeps one best point for each member. Members sit on a ring and learn only
/// from their neighbours, so that news spreads slowly and several basins stay alive.
class Population {
 public:
  virtual ~Population() = default;
  /// The point that `member` tries next. `generation` is never repeated, and keys the draws.
  virtual Vector propose(const std::vector<Candidate>& best, std::size_t member,
                         std::uint64_t generation) = 0;
};

std::unique_ptr<Population> make_swarm(const Domain& domain, const Points& start,
                                       std::uint64_t seed);
std::unique_ptr<Population> make_genetic(const Domain& domain, std::uint64_t seed);

}  // namespace lenstile
