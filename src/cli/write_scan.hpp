#pragma once

#include "cli/run.hpp"
#include "fit/galaxy/scan.hpp"

namespace lenstile {

/// Stages scan.fits and scan_limit.fits, and adds to the summary. On the root alone.
void write_scan(CommandRun& run, const SubhaloScan& scan);

}  // namespace lenstile
