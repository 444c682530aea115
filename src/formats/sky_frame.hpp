#pragma once

#include "formats/sky.hpp"

namespace lenstile {

/// A system of longitude and latitude on the sky.
struct SkyFrame {
  /// FK4 is that of B1950, and the ecliptic the mean one of J2000.
  enum class Kind { icrs, fk5, fk4, galactic, ecliptic };
  Kind kind = Kind::icrs;
  /// For FK5.
  double equinox = 2000;

  /// These two differ by under 0.03″, and people seldom say which they mean.
  bool is_j2000() const { return kind == Kind::icrs || (kind == Kind::fk5 && equinox == 2000); }
  SkyPoint to_icrs(SkyPoint at) const;
  SkyPoint from_icrs(SkyPoint at) const;
};

}  // namespace lenstile
