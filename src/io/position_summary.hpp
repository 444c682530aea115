#pragma once

#include "io/summary.hpp"
#include "likelihood/image_report.hpp"

namespace lenstile {

/// Everything under `positions` but the free redshifts, which are parameters.
void add_positions(Summary& summary, const Job& job, const ImageReport& report);

}  // namespace lenstile
