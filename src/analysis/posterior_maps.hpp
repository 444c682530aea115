#pragma once

#include "lens/tracer.hpp"
#include "lenstile/model/fit.hpp"

namespace lenstile {

/// The median and the error of the convergence, and then those of the magnification, on the part
/// `own` of the image's grid and over so many of the chains' samples. The magnification's are those
/// of its absolute value, and its median takes the sign that most samples have.
std::vector<Patch> posterior_maps(const Scene& scene, const std::vector<Chain>& chains,
                                  std::size_t samples, const Depth& depth, Rect own);

}  // namespace lenstile
