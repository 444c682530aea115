#pragma once

#include "analysis/lens_draws.hpp"
#include "lens/tracer.hpp"

namespace lenstile {

/// On this rank's pixels: the median convergence and its error, and the same of the magnification.
/// That is of its absolute value, and has the sign that most draws give.
std::vector<Patch> posterior_maps(const Scene& scene, const LensDraws& draws, const Depth& depth,
                                  Rect own);

}  // namespace lenstile
