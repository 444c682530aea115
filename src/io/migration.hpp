#pragma once

#include "io/checkpoint.hpp"

namespace lenstile {

/// Brings a checkpoint of version 1 or 2, which is one journal with no names, to today's form: its
/// evaluations get their names, and its best lenses and its chains are drawn out. Reads result.h5
/// and chain.h5 in `directory` if they belong to it. Not collective.
void migrate(Checkpoint& checkpoint, const fs::path& directory, const Scene& scene,
             const SamplerOptions& sampler, Warnings& warnings);

}  // namespace lenstile
