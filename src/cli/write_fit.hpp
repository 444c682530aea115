#pragma once

#include "cli/run.hpp"
#include "fit/stage.hpp"
#include "io/checkpoint.hpp"

namespace lenstile {

/// Stages a finished fit's files and fills in its summary. It runs on one group, so that the result
/// does not depend on how many there are. Collective on that group.
void write_fit(CommandRun& run, const Config& given, const Communicator& group, const Plan& plan,
               const FitState& state, const LensFit& fit, const LensDraws& draws,
               const Checkpoint& checkpoint);

}  // namespace lenstile
