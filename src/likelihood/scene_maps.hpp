#pragma once

#include "lens/tracer.hpp"
#include "lenstile/lens/lens_maps.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

struct SceneMaps {
  Deflections alpha;
  Distortions distortions;
  Patch gamma1;
  Patch gamma2;
};

/// The whole lens at the centres of some of the pixels of the scene's grid, along that grid's axes.
/// A pixel's values do not depend on which others are asked for.
SceneMaps map_scene(const Scene& scene, ConstValues point, const Depth& depth, Rect rect);
/// In square arcseconds, for a lens of one plane.
Patch map_potential(const Scene& scene, ConstValues point, const Depth& depth, Rect rect);

}  // namespace lenstile
