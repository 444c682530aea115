#pragma once

#include <array>

#include "core/pieces.hpp"
#include "fit/records.hpp"
#include "io/fingerprint.hpp"
#include "io/stored_state.hpp"

namespace lenstile {

inline constexpr int checkpoint_version = 4;
inline constexpr std::array checkpoint_names{"checkpoint.h5", "checkpoint.previous.h5"};

/// The first of those files that exists.
std::optional<fs::path> find_checkpoint(const fs::path& directory);
/// Whether either opens as a checkpoint.
bool has_whole_checkpoint(const fs::path& directory);

/// Replaces checkpoint.h5 in one step. The last becomes checkpoint.previous.h5 if it is of the same
/// search.
void save_checkpoint(const fs::path& directory, const Checkpoint& checkpoint, bool is_same_search);

/// The run that is to go on from a checkpoint.
struct Resumption {
  fs::path directory;
  Fingerprint fingerprint;
  const Scene& scene;
  SamplerOptions sampler;
};

/// The newest checkpoint that is whole; a damaged one is named in `warnings`. Refuses one that was
/// made from other inputs.
Checkpoint load_checkpoint(const Resumption& run, Warnings& warnings);

/// Gives every rank the root's.
void broadcast(const Communicator& comm, Checkpoint& checkpoint);

/// The parts of a checkpoint's file, for the migration.
Fingerprint read_fingerprint(const Hdf5File& file);
Journal read_journal(const Hdf5File& file, const std::string& group);
Checkpoint read_checkpoint(const Hdf5File& file);

}  // namespace lenstile
