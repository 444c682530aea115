#pragma once

#include "lenstile/io/job.hpp"

namespace lenstile {

/// Each key that shapes a search, with its value or the checksum of its file.
using Fingerprint = std::map<std::string, std::string>;
Fingerprint fingerprint_of(const Config& config, const Job& job);

/// Without what checkpoints of versions 1 and 2 did not record.
Fingerprint as_before_version_3(Fingerprint fingerprint);

/// Refuses, by key, inputs that differ from a checkpoint's.
void require_same_inputs(const Fingerprint& stored, const Fingerprint& now);

}  // namespace lenstile
