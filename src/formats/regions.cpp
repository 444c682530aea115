#include "formats/regions.hpp"

#include <cmath>

#include "lenstile/core/parameter.hpp"

namespace lenstile {
namespace {

/// Takes zero-based pixels of the file.
using Shape = std::function<bool(Point)>;

Shape polygon(std::vector<Point> corners) {
  return [corners = std::move(corners)](Point at) {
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
}

/// One shape's words: its name and then its numbers.
struct ShapeReader {
  Words words;
  bool on_sky;
  const ImageFrame& frame;
  std::string place;

  double number(const std::string& word) const {
    if (!to_number(word)) {
      refuse(place, ": '", word, "' is not a number");
    }
    return *to_number(word);
  }

  SkyPoint sky(std::size_t i) const {
    const std::optional<SkyPoint> at = parse_sky(words[i], words[i + 1]);
    if (!at) {
      refuse(place, ": '", words[i], ", ", words[i + 1], "' is not a sky position");
    }
    return *at;
  }

  Point point(std::size_t i) const {
    return on_sky ? frame.wcs.pixel_of(sky(i))
                  : Point{number(words[i]) - 1, number(words[i + 1]) - 1};
  }

  double length(std::size_t i) const {
    const std::map<char, double> arcseconds{{'"', 1},
                                            {'\'', 60},
                                            {'d', 3600},
                                            {'i', frame.grid.pixel_scale},
                                            {'p', frame.grid.pixel_scale}};
    const std::string& word = words[i];
    if (arcseconds.contains(word.back())) {
      return number(word.substr(0, word.size() - 1)) * arcseconds.at(word.back()) /
             frame.grid.pixel_scale;
    }
    return number(word) * (on_sky ? 3600 / frame.grid.pixel_scale : 1);
  }

  Shape shape() const {
    const std::string& kind = words[0];
    const std::size_t count = words.size() - 1;
    if (kind == "polygon" && count >= 6 && count % 2 == 0) {
      std::vector<Point> corners;
      for (std::size_t i = 1; i < count; i += 2) {
        corners.push_back(point(i));
      }
      return polygon(std::move(corners));
    }
    if ((kind == "circle" && count == 3) || (kind == "annulus" && count >= 4)) {
      return
          [centre = point(1), inner = count == 3 ? 0 : length(3), outer = length(count)](Point at) {
            const double radius = std::hypot(at.x - centre.x, at.y - centre.y);
            return radius >= inner && radius <= outer;
          };
    }
    if ((kind == "ellipse" || kind == "box") && (count == 4 || count == 5)) {
      const double given = count == 5 ? number(words[5]) : 0;
      const Frame axes =
          Frame::of({{"x", point(1).x},
                     {"y", point(1).y},
                     {"angle", on_sky ? frame.wcs.image_angle(sky(1), given) : given}});
      return [axes, a = length(3), b = length(4), is_box = kind == "box"](Point at) {
        const double u = axes.u(at.x, at.y) / a;
        const double v = axes.v(at.x, at.y) / b;
        return is_box ? std::max(std::abs(u), std::abs(v)) <= 0.5 : u * u + v * v <= 1;
      };
    }
    refuse(place, ": '", kind.substr(0, 40), "' with ", count,
           " numbers is not a circle, annulus, ellipse, box or polygon in image, fk5 or icrs "
           "coordinates");
  }
};

}  // namespace

Raster parse_regions(const Words& lines, const std::string& name, const ImageFrame& frame) {
  static const Words markers = split("global point text line vector ruler compass projection");
  std::vector<Shape> included;
  std::vector<Shape> excluded;
  bool on_sky = false;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    const std::string& line = lines[number - 1];
    for (const std::string& statement : split(lower(line.substr(0, line.find('#'))), ";")) {
      const Words words =
          split(statement.substr(std::min(statement.find_first_not_of("+-"), statement.size())),
                " \t,()");
      if (words.empty() || std::ranges::count(markers, words[0]) > 0) {
        continue;
      }
      if (words[0] == "image" || words[0] == "physical" || words[0] == "fk5" ||
          words[0] == "icrs" || words[0] == "j2000") {
        on_sky = words[0] != "image" && words[0] != "physical";
        continue;
      }
      (statement[0] == '-' ? excluded : included)
          .push_back(ShapeReader{words, on_sky, frame, text(name, ':', number)}.shape());
      if (included.size() + excluded.size() > limits::components) {
        refuse(name, ": it has more regions than the limit of ", limits::components);
      }
    }
  }
  if (included.empty() && excluded.empty()) {
    refuse(name, ": it is neither a FITS file nor holds a DS9 region");
  }
  return {frame.grid.size, [=, cutout = frame.cutout](Rect rect) {
            Image map(rect.size());
            for_each_pixel(rect, [&](int x, int y) {
              const auto holds = [at = Point{1.0 * x + cutout.x0, 1.0 * y + cutout.y0}](
                                     const Shape& shape) { return shape(at); };
              map.values[rect.index(x, y)] =
                  (included.empty() || std::ranges::any_of(included, holds)) &&
                          std::ranges::none_of(excluded, holds)
                      ? 1
                      : 0;
            });
            return map;
          }};
}

}  // namespace lenstile
