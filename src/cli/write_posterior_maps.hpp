#pragma once

#include "cli/run.hpp"

namespace lenstile {

Words posterior_map_names();

/// Stages the median and the error of the convergence and of the absolute magnification, over so
/// many of the chains' samples. Collective.
void write_posterior_maps(CommandRun& run, const std::vector<Chain>& chains, std::size_t samples);

}  // namespace lenstile
