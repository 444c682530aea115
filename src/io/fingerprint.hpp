#pragma once

#include "lenstile/io/job.hpp"

namespace lenstile {

/// Each key that shapes a search, with its value or the checksum of its file.
using Fingerprint = std::map<std::string, std::string>;
Fingerprint fingerprint_of(const Config& config, const Job& job);

/// The entry for what comes of the order of the config's sections.
inline constexpr const char* order_entry = "the order of the sections";

/// With every one of the keys, to tell whether a run that is no search repeats another.
Fingerprint whole_fingerprint_of(const Config& config, const Job& job, const Words& input_keys);

std::string hash_of(const Fingerprint& fingerprint);

/// Refuses, by key, inputs that differ from a checkpoint's.
void require_same_inputs(const Fingerprint& stored, const Fingerprint& now);

}  // namespace lenstile
