#pragma once

#include "formats/remarks.hpp"
#include "io/geometry.hpp"
#include "io/redshifts.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// [lens.NAME], into the scene and `geometry.lenses`. Unless `searching`, a Lenstool file's priors
/// are dropped.
void load_lenses(const Config& config, const LenstoolFiles& lenstool, const Distances& distances,
                 bool searching, Geometry& geometry, Scene& scene, Remarks& remarks);

}  // namespace lenstile
