#include "formats/region_shapes.hpp"

#include "core/points.hpp"
#include "formats/units.hpp"
#include "lenstile/core/parameter.hpp"

namespace lenstile {
namespace {

RegionShape polygon(const std::vector<Point>& corners) {
  double reach = 0;
  for (const Point corner : corners) {
    reach = std::max(reach, length(corner - corners.front()));
  }
  const auto holds = [corners](Point at) {
    bool inside = false;
    Point last = corners.back();
    for (const Point next : corners) {
      if ((next.y > at.y) != (last.y > at.y) &&
          at.x < std::lerp(next.x, last.x, (at.y - next.y) / (last.y - next.y))) {
        inside = !inside;
      }
      last = next;
    }
    return inside;
  };
  return {holds, corners.front(), reach};
}

struct ShapeReader {
  const Words& words;
  const RegionSystem& system;
  const ImageFrame& image;
  const std::string& place;

  bool on_sky() const {
    return system.kind == RegionSystem::Kind::sky || system.kind == RegionSystem::Kind::own_sky;
  }
  SkyFrame frame() const {
    return system.kind == RegionSystem::Kind::sky ? system.frame : image.wcs.frame();
  }

  /// The number, and the letter after it that gives its unit.
  std::pair<double, std::string> quantity(std::size_t i) const {
    const std::string& word = words[i];
    const std::size_t end =
        word.size() - (std::string_view("\"'drip").find(word.back()) != std::string::npos ? 1 : 0);
    const std::optional<double> number = to_number(word.substr(0, end));
    if (!number || std::abs(*number) > 1e9) {
      refuse(place, ": '", word.substr(0, 40), "' is not a number in ", system.name,
             " coordinates");
    }
    return {*number, word.substr(end)};
  }

  SkyPoint sky(std::size_t i) const {
    if (words[i].ends_with('r') && words[i + 1].ends_with('r')) {
      return {quantity(i).first / radians(1), quantity(i + 1).first / radians(1)};
    }
    const bool in_hours =
        frame().kind != SkyFrame::Kind::galactic && frame().kind != SkyFrame::Kind::ecliptic;
    const std::optional<SkyPoint> at = parse_sky(words[i], words[i + 1], in_hours);
    if (!at) {
      refuse(place, ": '", words[i], ", ", words[i + 1], "' is not a sky position");
    }
    return *at;
  }

  Point pixel_of(SkyPoint at) const {
    try {
      return image.wcs.pixel_of(at, frame());
    } catch (const InputError& error) {
      refuse(place, ": ", error.what());
    }
  }

  bool is_physical(const std::string& unit) const {
    return unit == "p" || (unit.empty() && system.kind == RegionSystem::Kind::physical);
  }

  Point point(std::size_t i) const {
    if (on_sky()) {
      return pixel_of(sky(i));
    }
    const auto [x, unit] = quantity(i);
    if (arcseconds_in(unit)) {
      refuse(place, ": '", words[i], "' is on the sky, but no line such as fk5 comes before it");
    }
    const Point at{x, quantity(i + 1).first};
    return (is_physical(unit) ? image.wcs.from_physical()(at) : at) - Point{1, 1};
  }

  double size(std::size_t i) const {
    const auto [number, unit] = quantity(i);
    if (number < 0) {
      refuse(place, ": a size cannot be negative, as ", words[i], " is");
    }
    if (const auto arcseconds = arcseconds_in(unit.empty() && on_sky() ? "d" : unit)) {
      return number * *arcseconds / image.grid.pixel_scale;
    }
    return number * (is_physical(unit)
                         ? std::sqrt(std::abs(image.wcs.from_physical().linear.determinant()))
                         : 1);
  }

  /// In the image. On the sky it is given from falling longitude, towards rising latitude.
  double angle() const {
    double given = 0;
    if (words.size() % 2 == 0) {
      const auto [number, unit] = quantity(words.size() - 1);
      given = unit == "r" ? number / radians(1) : number;
    }
    if (system.kind == RegionSystem::Kind::physical) {
      return image.wcs.from_physical().linear.turn(given);
    }
    if (!on_sky()) {
      return given;
    }
    const Point step = 0.05 * Point{std::cos(radians(given)), std::sin(radians(given))};
    const Point along = pixel_of(SkyProjection{sky(1)}.sky_of(step)) - point(1);
    return std::atan2(along.y, along.x) / radians(1);
  }

  /// Of several outlines, what lies between the first and the last.
  RegionShape ellipses_or_boxes(bool is_box) const {
    const std::size_t last = (words.size() - 1) / 2 * 2 - 1;
    const Frame axes = Frame::of({{"x", point(1).x}, {"y", point(1).y}, {"angle", angle()}});
    const auto level = [=](Point at, Point sides) {
      const Point scaled{axes.u(at.x, at.y) / sides.x, axes.v(at.x, at.y) / sides.y};
      return is_box ? 2 * std::max(std::abs(scaled.x), std::abs(scaled.y)) : square(scaled);
    };
    const Point outer{size(last), size(last + 1)};
    const auto holds = [=, inner = Point{size(3), size(4)}](Point at) {
      return level(at, outer) <= 1 && (last == 3 || !(level(at, inner) < 1));
    };
    return {holds, point(1), length(outer)};
  }

  RegionShape shape() const {
    const std::string& kind = words[0];
    const std::size_t count = words.size() - 1;
    if (kind == "polygon" && count >= 6 && count % 2 == 0) {
      std::vector<Point> corners;
      for (std::size_t i = 1; i < count; i += 2) {
        corners.push_back(point(i));
      }
      return polygon(corners);
    }
    if ((kind == "circle" && count == 3) || (kind == "annulus" && count >= 4)) {
      const auto holds = [centre = point(1), inner = count == 3 ? 0 : size(3),
                          outer = size(count)](Point at) {
        const double radius = std::hypot(at.x - centre.x, at.y - centre.y);
        return radius >= inner && radius <= outer;
      };
      return {holds, point(1), size(count)};
    }
    if ((kind == "ellipse" || kind == "box" || kind == "rotbox") && count >= 4) {
      return ellipses_or_boxes(kind != "ellipse");
    }
    refuse(place, ": '", kind.substr(0, 40), "' with ", count,
           " numbers is not a circle, annulus, ellipse, box or polygon");
  }
};

}  // namespace

std::optional<RegionSystem> region_system(const std::string& word) {
  using Kind = RegionSystem::Kind;
  static const std::map<std::string, SkyFrame::Kind> frames{
      {"icrs", SkyFrame::Kind::icrs},        {"fk5", SkyFrame::Kind::fk5},
      {"j2000", SkyFrame::Kind::fk5},        {"fk4", SkyFrame::Kind::fk4},
      {"b1950", SkyFrame::Kind::fk4},        {"galactic", SkyFrame::Kind::galactic},
      {"ecliptic", SkyFrame::Kind::ecliptic}};
  static const std::map<std::string, Kind> others{
      {"image", Kind::image},    {"physical", Kind::physical}, {"wcs", Kind::own_sky},
      {"linear", Kind::unknown}, {"amplifier", Kind::unknown}, {"detector", Kind::unknown},
      {"tile", Kind::unknown}};
  if (frames.contains(word)) {
    return RegionSystem{Kind::sky, {frames.at(word)}, word};
  }
  if (others.contains(word) || (word.size() == 4 && word.starts_with("wcs"))) {
    return RegionSystem{others.contains(word) ? others.at(word) : Kind::unknown, {}, word};
  }
  return std::nullopt;
}

RegionShape read_shape(const Words& words, const RegionSystem& system, const ImageFrame& frame,
                       const std::string& place) {
  if (system.kind == RegionSystem::Kind::unknown) {
    refuse(place, ": ", system.name,
           " coordinates are not read; save the regions in image or sky coordinates");
  }
  if (joined(words, "").find('&') != std::string::npos) {
    refuse(place, ": shapes joined by & are not read; save the regions in DS9's own format");
  }
  RegionShape shape = ShapeReader{words, system, frame, place}.shape();
  if (!std::isfinite(shape.centre.x + shape.centre.y + shape.reach)) {
    refuse(place, ": the region has no place on the image");
  }
  return shape;
}

}  // namespace lenstile
