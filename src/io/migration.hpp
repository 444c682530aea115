#pragma once

#include "io/checkpoint.hpp"

/// All that is known of earlier versions of the checkpoint. Nothing here is collective.
namespace lenstile {

/// Reads a checkpoint of an earlier version as today's. Versions 1 and 2 are one journal with no
/// names: their evaluations get names, and their best lenses and chains are drawn out, with the
/// help of result.h5 and chain.h5 if those belong to them.
Checkpoint migrate(const Hdf5File& file, const Resumption& run, Warnings& warnings);

/// The chains in a journal of version 1 or 2, as far as they can be followed. `best` lies at or
/// near the lens that they began from. Of `sampler`, the seed is needed and the rest are first
/// guesses.
ChainRecord decode_chains(const Journal& journal, const Domain& domain, const Vector& best,
                          const SamplerOptions& sampler);

}  // namespace lenstile
