#pragma once

#include "fit/imaging/rough_view.hpp"

/// Objects beside a lens that are not its images. Each is listed as x, y and radius.
namespace lenstile {

/// An object is a neighbour if the arcs do not reach it, and taking it as lensed explains nothing
/// elsewhere. Near the ring it may be an image that this lens has missed, unless it outshines all.
/// Those near the ring count only under a lens that `is_settled`.
Vector find_neighbours(const RoughView& view, Vector point, bool is_settled = false);

/// Those in which the best lens and source, which were fitted without them, put little light, both
/// beside the object and beside their own brightest arc. Any other was an image after all.
Vector true_neighbours(const Communicator& comm, const RoughView& view, const FitState& state);

/// A lens can bend until a neighbour's other images hide beside real ones. If masking one clump's
/// brightest image lets a new source fit the rest better, and that source leaves the place dark,
/// this returns that mask and then the new point. Otherwise it returns nothing.
using Grower = std::function<Candidate(const RoughView&, const Vector& start)>;
Vector false_image(const Scene& scene, const Grower& grow, const FitState& state);

}  // namespace lenstile
