#pragma once

#include <list>

#include "fit/named_state.hpp"

/// What a search has done so far, from which it can go on.
namespace lenstile {

/// The ranks that share a task in the swarm, and after it. Rounding depends on them.
struct GroupSizes {
  int swarm = 0;
  int polish = 0;
};

/// What one stage was given, and what it has done.
struct StageRecord {
  std::string name;
  /// A hash of the state that it began from.
  std::string start = {};
  /// search.generations, or zero if the stage does not count them.
  int generations = 0;
  /// A hash of the program's version and its tuning.
  std::string program = {};
  int group_size = 0;
  /// Of every point in the record.
  Axes axes = {};
  Journal journal = {};
  /// Empty until the stage has finished.
  std::optional<FitState> end = {};
  /// It has been replaced, and stays for its evaluations alone.
  bool is_retired = false;
};

/// Its journal is never replayed: the history is all that the sampler needs.
struct ChainRecord : StageRecord {
  int burn = 0;
  /// With the burn-in.
  std::vector<Chain> history = {};
};

/// The best lenses of a search whose stages cannot be taken up, as a start for the swarm.
struct Inheritance {
  Axes axes;
  std::vector<Candidate> lenses = {};
  /// Whether its points are known to mean what `axes` and today's config say.
  bool is_certain = false;
  /// Whether the lenses can stand in for the swarm's.
  bool replaces_swarm = false;
};

struct Checkpoint {
  /// Each key that shapes the search, with its value or the checksum of its file.
  std::map<std::string, std::string> fingerprint;
  /// The output directory's leave to replace what an earlier run left there. It may be empty.
  std::string permit;
  GroupSizes groups;
  std::list<StageRecord> stages;
  std::optional<ChainRecord> chains;
  std::optional<Inheritance> inheritance;

  /// The stages', and then the chains'.
  std::vector<const StageRecord*> records() const;
};

/// One of the points of a batch.
ConstValues point_in(const Record& batch, std::size_t index);

}  // namespace lenstile
