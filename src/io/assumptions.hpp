#pragma once

#include "io/summary.hpp"

namespace lenstile {

/// What a run read and assumed, so that its summary alone can say how it was made.
void add_assumptions(Summary& summary, const Config& config, const Scene& scene);

}  // namespace lenstile
