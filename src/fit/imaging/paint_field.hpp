#pragma once

#include "data/cutout.hpp"
#include "lenstile/model/invert.hpp"

namespace lenstile {

/// Over a cutout's pixels. All but the residual are in the data's units.
struct FieldValues {
  Vector arcs;
  Vector light;
  Vector points;
  Vector residual;
};

/// Draws one image of a field on its fitted pixels, from every rank's tiles. Returns its χ² and its
/// number of pixels. Collective.
Vector paint_field(const Cutout& cutout, const Exposure& exposure, const FieldValues& values,
                   Reconstruction& image);

}  // namespace lenstile
