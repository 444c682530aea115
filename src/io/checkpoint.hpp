#pragma once

#include <list>

#include "io/fingerprint.hpp"
#include "io/stored_state.hpp"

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

/// What a checkpoint of version 1 or 2 hands on, besides its evaluations and its chains.
struct Inheritance {
  Axes axes;
  std::vector<Candidate> lenses = {};
  /// Whether its points are known to mean what `axes` and today's config say.
  bool is_certain = false;
  /// Whether the lenses can stand in for the swarm's.
  bool replaces_swarm = false;
};

struct Checkpoint {
  /// As it was read. Versions 1 and 2 come as one record without axes, for `migrate`.
  int format_version = 3;
  Fingerprint fingerprint;
  GroupSizes groups;
  /// SearchOptions::version
  int search_version = 0;
  std::list<StageRecord> stages;
  std::optional<ChainRecord> chains;
  std::optional<Inheritance> inheritance;

  /// The stages', and then the chains'.
  std::vector<const StageRecord*> records() const;
};

/// One of the points of a batch.
ConstValues point_in(const Record& batch, std::size_t index);

bool has_checkpoint(const fs::path& directory);

/// Replaces checkpoint.h5 in one step, and keeps the last as checkpoint.previous.h5.
void save_checkpoint(const fs::path& directory, const Checkpoint& checkpoint);

/// The newest checkpoint that is whole; a damaged one is named in `warnings`.
Checkpoint load_checkpoint(const fs::path& directory, Warnings& warnings);

/// Gives every rank the root's, which must be of today's version or migrated to it.
void broadcast(const Communicator& comm, Checkpoint& checkpoint);

}  // namespace lenstile
