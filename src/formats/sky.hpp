#pragma once

#include <optional>
#include <string>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// Right ascension and declination, in degrees.
struct SkyPoint {
  double ra = 0;
  double dec = 0;

  bool operator==(const SkyPoint&) const = default;
};

/// From degrees, h:m:s and d:m:s, or 12h30m00s and 1d2m3s. Empty if they are none of these.
/// Without `in_hours`, the first is d:m:s too.
std::optional<SkyPoint> parse_sky(const std::string& ra, const std::string& dec,
                                  bool in_hours = true);

/// In degrees.
double separation(SkyPoint a, SkyPoint b);

/// No lens is this many degrees across, so what lies farther off was given in the wrong units.
inline constexpr double widest_field = 1;

/// The sky laid flat, in arcseconds west (x) and north (y) of `centre`.
struct SkyProjection {
  /// `tangent` is FITS's TAN. Lenstool takes x = −ΔRA cos Dec₀ and y = ΔDec, which departs from it
  /// by 0.01″ tan Dec at an arcminute.
  enum class Kind { tangent, lenstool };
  SkyPoint centre;
  Kind kind = Kind::tangent;

  Point position_of(SkyPoint at) const;
  SkyPoint sky_of(Point at) const;

  bool operator==(const SkyProjection&) const = default;
};

}  // namespace lenstile
