#pragma once

#include "lenstile/model/scene.hpp"

namespace lenstile {

struct AxisDirection {
  /// In degrees from +x towards +y.
  double angle;
  double period;
};

/// The major axis of a profile, or the direction in which a shear pulls.
std::optional<AxisDirection> direction_of(const std::vector<ParameterSpec>& specs,
                                          const Arguments& values);

}  // namespace lenstile
