#pragma once

#include "core/pieces.hpp"
#include "likelihood/galaxy/galaxy_pixels.hpp"
#include "source/log_prior.hpp"

namespace lenstile {

/// What is measured under one lens, and then held while the lens is fitted.
struct Adaptation {
  GalaxyNoise noise;
  /// The lens that sets the source's frame, and the smooth source there. Over the scene's own axes.
  Vector frame_point = {};
  SmoothSource smooth = {};
  /// The lens under which the rest was measured.
  Vector point = {};
  Vector variances = {};
  /// Empty for a source that is only clumps.
  std::vector<SplineTree::Node> nodes = {};
  Vector logs = {};
  Vector ridge = {};

  /// For a checkpoint, which stores the two points apart from the rest.
  Vector numbers() const;
  /// Takes the next one, which is of this band.
  static Adaptation of(Pieces& numbers, const Scene& scene, std::size_t band, Vector frame_point,
                       Vector point);
  /// With the user's noise, and nothing else.
  static Adaptation blank(const Scene& scene, std::size_t band);
};

}  // namespace lenstile
