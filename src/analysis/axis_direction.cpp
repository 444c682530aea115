#include "analysis/axis_direction.hpp"

#include <cmath>

namespace lenstile {

std::optional<AxisDirection> direction_of(const std::vector<ParameterSpec>& specs,
                                          const Arguments& values) {
  if (values.contains("gamma1")) {
    return {{std::atan2(values.at("gamma2"), values.at("gamma1")) / radians(2), 180}};
  }
  if (values.contains("phi")) {
    return {{values.at("phi") / 2 + 90, 180}};
  }
  if (values.contains("angle")) {
    const auto spec = std::ranges::find(specs, "angle", &ParameterSpec::name);
    return {{values.at("angle"), spec->period / spec->repeats}};
  }
  return std::nullopt;
}

}  // namespace lenstile
