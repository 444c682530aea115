#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/core/parameter.hpp"

namespace lenstile {

struct LightBasis;

/// A family of surface brightness profiles, each a sum of columns with linear amplitudes.
struct LightModel {
  std::string name;
  std::vector<ParameterSpec> parameters;
  /// One column for each amplitude, over the pixels `rect` of `grid`.
  std::function<Matrix(const Arguments&, const Grid& grid, Rect rect)> render;
  /// For light that spans a field: the same columns, each with the few pixels that it covers.
  std::function<LightBasis(const Arguments&, const Grid& grid)> local = {};
};

/// For [light.NAME]: mge, sersic, constant, smooth and members, which stands here without galaxies.
const std::vector<LightModel>& light_models();
/// For a simulated [source]: spiral, disks and sersic. They have one column.
const std::vector<LightModel>& source_models();

}  // namespace lenstile
