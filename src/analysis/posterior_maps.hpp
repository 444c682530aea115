#pragma once

#include "lenstile/model/fit.hpp"

namespace lenstile {

/// The median and the error of the convergence, and then those of the absolute magnification, on
/// the part `own` of the image's grid and over so many of the chains' samples.
std::vector<Patch> posterior_maps(const Scene& scene, const std::vector<Chain>& chains,
                                  std::size_t samples, Rect own);

}  // namespace lenstile
