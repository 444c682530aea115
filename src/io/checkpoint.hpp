#pragma once

#include "lenstile/io/config.hpp"
#include "lenstile/search/evaluator.hpp"

namespace lenstile {

/// Each key that shapes a search, with its value or the checksum of its file.
using Fingerprint = std::map<std::string, std::string>;
Fingerprint fingerprint_of(const Config& config);

/// The ranks that share a task in the swarm, and after it. Rounding depends on them.
struct GroupSizes {
  int swarm = 0;
  int polish = 0;
};

struct Checkpoint {
  Fingerprint fingerprint;
  GroupSizes groups;
  /// SearchOptions::version
  int search_version = 0;
  Journal journal;
};

bool has_checkpoint(const fs::path& directory);

/// Replaces checkpoint.h5 in one step, and keeps the last as checkpoint.previous.h5.
/// `journal` stands in for the checkpoint's own.
void save_checkpoint(const fs::path& directory, const Checkpoint& checkpoint,
                     std::span<const Record> journal);

/// The newest checkpoint that is whole; a damaged one is named in `warnings`.
Checkpoint load_checkpoint(const fs::path& directory, Warnings& warnings);

/// Refuses, by key, inputs that differ from a checkpoint's.
void require_same_inputs(const Fingerprint& stored, const Fingerprint& now);

}  // namespace lenstile
