#include "formats/sky.hpp"

#include <cmath>

#include "lenstile/io/text.hpp"

namespace lenstile {
namespace {

constexpr double one_arcsecond = radians(1.0 / 3600);

/// A direction's components along the west, the north and the line of sight at `centre`.
struct Direction {
  double west;
  double north;
  double ahead;
};

Direction seen_from(SkyPoint centre, SkyPoint at) {
  const double turn = radians(at.ra - centre.ra);
  const double rise = radians(at.dec - centre.dec);
  const double cos_dec = std::cos(radians(at.dec));
  const double versine = 2 * std::pow(std::sin(turn / 2), 2);
  return {-cos_dec * std::sin(turn),
          std::sin(rise) + cos_dec * std::sin(radians(centre.dec)) * versine,
          std::cos(rise) - cos_dec * std::cos(radians(centre.dec)) * versine};
}

std::optional<double> parse_angle(const std::string& word, double sexagesimal_unit) {
  const Words parts = split(lower(word), ":hdms ");
  if (const std::optional<double> plain = to_number(word)) {
    return plain;
  }
  if (parts.size() == 1 && word.ends_with('d')) {
    return to_number(parts[0]);
  }
  if (parts.size() != 3 || !std::ranges::all_of(parts, [](const std::string& part) {
        return to_number(part).has_value();
      })) {
    return std::nullopt;
  }
  const double leading = *to_number(parts[0]);
  return std::copysign(std::abs(leading) + *to_number(parts[1]) / 60 + *to_number(parts[2]) / 3600,
                       leading) *
         (word.find('d') == std::string::npos ? sexagesimal_unit : 1);
}

}  // namespace

std::optional<SkyPoint> parse_sky(const std::string& ra, const std::string& dec, bool in_hours) {
  const std::optional<double> longitude = parse_angle(ra, in_hours ? 15 : 1);
  const std::optional<double> latitude = parse_angle(dec, 1);
  if (!longitude || !latitude || std::abs(*latitude) > 90) {
    return std::nullopt;
  }
  return SkyPoint{*longitude, *latitude};
}

double separation(SkyPoint a, SkyPoint b) {
  const auto [west, north, ahead] = seen_from(a, b);
  return std::atan2(std::hypot(west, north), ahead) / radians(1);
}

Point SkyProjection::position_of(SkyPoint at) const {
  if (kind == Kind::lenstool) {
    return {-3600 * std::remainder(at.ra - centre.ra, 360) * std::cos(radians(centre.dec)),
            3600 * (at.dec - centre.dec)};
  }
  const auto [west, north, ahead] = seen_from(centre, at);
  return {west / ahead / one_arcsecond, north / ahead / one_arcsecond};
}

SkyPoint SkyProjection::sky_of(Point at) const {
  const double sin_dec = std::sin(radians(centre.dec));
  const double cos_dec = std::cos(radians(centre.dec));
  SkyPoint sky{centre.ra - at.x / 3600 / cos_dec, centre.dec + at.y / 3600};
  if (kind == Kind::tangent) {
    const double east = -at.x * one_arcsecond;
    const double north = at.y * one_arcsecond;
    const double along_meridian = cos_dec - north * sin_dec;
    sky = {centre.ra + std::atan2(east, along_meridian) / radians(1),
           std::atan2(sin_dec + north * cos_dec, std::hypot(east, along_meridian)) / radians(1)};
  }
  return {sky.ra - 360 * std::floor(sky.ra / 360), sky.dec};
}

}  // namespace lenstile
