#pragma once

#include "lenstile/model/invert.hpp"

namespace lenstile {

/// What the pictures of a fit say of it. Smooth light is left out of each figure, since it could as
/// well be the galaxy's or the sky's.
struct ArcFigures {
  /// The S/N of all the arcs, and of those of odd parity, which only a strong lens makes.
  double signal = 0;
  double odd_signal = 0;
  /// The share of the arcs' (S/N)² that comes from where the source has several images.
  double multiple_share = 0;
  /// The share by which the data on the arcs of either parity differ from the model, beyond 3σ.
  double mismatch = 0;
  /// The variance of the residual's sums over 3×3 pixels: on the arcs over that off them, less what
  /// chance allows. Then that of its sums over 9×9, over that of white noise.
  double structure = 0;
  double correlation = 0;
  /// The mean length of the deflections on the arcs, in arcseconds.
  double radius = 0;
  /// The brightest pixel of the lens light over its median, in σ.
  double light_peak = 0;
  /// The most by which that light rises outwards, in σ.
  double light_rise = 0;
  bool converged = true;
  /// The most by which an image is brighter or fainter than its model, as a share and beyond 3σ.
  double gain_error = 0;
  /// Outside the mask: the S/N by which the data fall short of half the arcs that the model has.
  double lack_outside = 0;
  Reconstruction::PointFigures points = {};
};

/// Of several images, the signals add and the worst of each flaw stands. Only the root's are filled
/// in. Collective.
ArcFigures measure_arcs(const Communicator& comm, const Scene& scene, const Reconstruction& result);

}  // namespace lenstile
