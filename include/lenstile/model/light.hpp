#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/core/parameter.hpp"

namespace lenstile {

/// A family of surface brightness profiles, each a sum of columns with linear amplitudes.
struct LightModel {
  std::string name;
  std::vector<ParameterSpec> parameters;
  /// One column for each amplitude, over the pixels `rect` of `grid`.
  std::function<Matrix(const Arguments&, const Grid& grid, Rect rect)> render;
};

/// For [light.NAME]: mge, sersic and constant.
const std::vector<LightModel>& light_models();
/// For a simulated [source]: spiral, disks and sersic. They have one column.
const std::vector<LightModel>& source_models();

}  // namespace lenstile
