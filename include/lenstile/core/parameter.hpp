#pragma once

#include <cmath>
#include <limits>
#include <map>
#include <string>

namespace lenstile {

/// One parameter of a mass, light or source profile.
struct ParameterSpec {
  static constexpr double unbounded = std::numeric_limits<double>::infinity();
  /// As a default: the user must give the parameter.
  static constexpr double required = std::numeric_limits<double>::infinity();
  /// As a default: the parameter may be absent altogether.
  static constexpr double absent = std::numeric_limits<double>::quiet_NaN();

  std::string name;
  std::string unit;
  double fallback = required;
  double lowest = -unbounded;
  double highest = unbounded;
  /// For an angle, the turn after which the profile repeats.
  double period = 0;
  /// How many times it repeats within that turn, as a multipole does m times.
  int repeats = 1;
};

/// The parameters that most profiles share.
namespace parameter {
inline ParameterSpec x() { return {"x", "arcsec", 0}; }
inline ParameterSpec y() { return {"y", "arcsec", 0}; }
inline ParameterSpec q() { return {"q", "", 1, 0.01, 1}; }
inline ParameterSpec angle(const char* name = "angle", double period = 180) {
  return {name, "deg", 0, -ParameterSpec::unbounded, ParameterSpec::unbounded, period};
}
inline ParameterSpec length(const char* name, double fallback = ParameterSpec::required,
                            double lowest = 0) {
  return {name, "arcsec", fallback, lowest};
}
}  // namespace parameter

using Arguments = std::map<std::string, double, std::less<>>;

/// Coordinates centred on a profile, with u along its major axis.
struct Frame {
  double x = 0;
  double y = 0;
  double cos = 1;
  double sin = 0;

  /// From `x`, `y` and, if there is one, `angle`.
  static Frame of(const Arguments& arguments);
  double u(double at_x, double at_y) const { return cos * (at_x - x) + sin * (at_y - y); }
  double v(double at_x, double at_y) const { return cos * (at_y - y) - sin * (at_x - x); }
};

}  // namespace lenstile
