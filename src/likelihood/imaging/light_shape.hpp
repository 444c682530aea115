#pragma once

#include "likelihood/imaging/band_pixels.hpp"

namespace lenstile {

/// Of the first light that has one, in the grid's arcseconds; else the middle of the used pixels.
Point galaxy_centre(const Scene& scene, ConstValues point);

/// The priors' centre, with each light that is free to move on the brightest pixels within reach.
Vector light_on_peak(const Cutout& cutout);

/// Moves the flagged axes to where the light best fits the data less `arcs`. Pixels that it misses
/// by many σ count for less, and most of all the bright ones, since they may show an arc or a
/// neighbour. Collective.
Vector fit_shape(const Cutout& cutout, LightTerms terms, Vector weights, ConstValues arcs,
                 Vector point, const std::vector<bool>& free, const Communicator& comm);

}  // namespace lenstile
