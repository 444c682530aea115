#include "formats/regions.hpp"

#include <cmath>

#include "core/whole.hpp"

namespace lenstile {
namespace {

/// Labels and tags may hold anything, and so are taken out first.
std::string without_text(const std::string& line) {
  std::string bare;
  char closer = 0;
  for (const char letter : line) {
    if (closer != 0) {
      closer = letter == closer ? '\0' : closer;
    } else if (letter == '{' || ((letter == '"' || letter == '\'') && bare.ends_with('='))) {
      closer = letter == '{' ? '}' : letter;
      bare += '_';
    } else if (letter == '=' || (letter == ' ' && bare.ends_with('='))) {
      bare = trimmed(bare) + (letter == '=' ? "=" : "");
    } else {
      bare += letter;
    }
  }
  return lower(bare);
}

/// Empty if the properties do not say.
std::optional<bool> exclusion_in(const std::string& properties, const std::string& place) {
  std::optional<bool> excludes;
  for (const std::string& word : split(properties, " \t,#|")) {
    if (word.starts_with("include=")) {
      const std::string value = word.substr(8);
      excludes = value == "0" || value == "false" || value == "no" || value == "off";
      if (!*excludes && value != "1" && value != "true" && value != "yes" && value != "on") {
        refuse(place, ": include must be 0 or 1, not '", value.substr(0, 40), "'");
      }
    }
  }
  return excludes;
}

class RegionParser {
 public:
  explicit RegionParser(const ImageFrame& frame) : frame_(frame) {}

  void read_line(const std::string& written, const std::string& place) {
    const std::string line = trimmed(without_text(written));
    if (line.starts_with('#') && trimmed(line.substr(1)).starts_with("composite(")) {
      composite_excludes_ = exclusion_in(line, place);
    } else if (line.starts_with('#')) {
      // DS9 writes its labels and rulers as comments, and one may end a composite.
      composite_excludes_ =
          line.find("||") == std::string::npos ? std::nullopt : composite_excludes_;
    } else {
      bool in_comment = false;
      for (const std::string& statement : split(line, ";")) {
        const std::size_t mark = std::min(statement.find('#'), statement.size());
        const std::string body = trimmed(statement.substr(0, mark));
        if (!in_comment || body.ends_with(')') || region_system(body)) {
          read_statement(body, statement.substr(mark), place);
          in_comment = mark < statement.size();
        }
      }
    }
  }

  std::vector<Region> regions;

 private:
  void read_statement(const std::string& body, const std::string& properties,
                      const std::string& place) {
    static const Words markers = split("point text line vector ruler compass projection segment");
    Words words =
        split(body.substr(std::min(body.find_first_not_of("+-!"), body.size())), " \t,()|");
    if (words.empty()) {
      return;
    }
    if (words[0] == "global") {
      all_exclude_ = exclusion_in(body, place).value_or(all_exclude_);
      return;
    }
    if (const std::optional<RegionSystem> system = region_system(words[0])) {
      system_ = *system;
      return;
    }
    std::erase_if(words,
                  [](const std::string& word) { return word.find('=') != std::string::npos; });
    if (!words.empty() && std::ranges::count(markers, words[0]) == 0 &&
        std::ranges::count(words, "point") == 0) {
      const bool by_sign = body[0] == '-' || body[0] == '!' ||
                           (body[0] != '+' && composite_excludes_.value_or(all_exclude_));
      regions.push_back({read_shape(words, system_, frame_, place),
                         exclusion_in(body + ' ' + properties, place).value_or(by_sign), place});
    }
    if ((body + properties).find("||") == std::string::npos) {
      composite_excludes_.reset();
    }
  }

  const ImageFrame& frame_;
  RegionSystem system_;
  bool all_exclude_ = false;
  std::optional<bool> composite_excludes_;
};

Rect pixels_within(const RegionShape& shape, Rect pixels) {
  const auto [x, y] = shape.centre;
  return intersection(pixels,
                      {whole_pixels(x - shape.reach) - 1, whole_pixels(y - shape.reach) - 1,
                       whole_pixels(x + shape.reach) + 2, whole_pixels(y + shape.reach) + 2});
}

}  // namespace

bool Region::covers_any(Rect pixels) const {
  const Rect near = pixels_within(shape, pixels);
  for (int y = near.y0; y < near.y1; ++y) {
    for (int x = near.x0; x < near.x1; ++x) {
      if (shape.holds({1.0 * x, 1.0 * y})) {
        return true;
      }
    }
  }
  return false;
}

std::vector<Region> parse_regions(const Words& lines, const std::string& name,
                                  const ImageFrame& frame) {
  RegionParser parser(frame);
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    parser.read_line(lines[number - 1], text(name, ':', number));
    if (parser.regions.size() > limits::components) {
      refuse(name, ": it has more regions than the limit of ", limits::components);
    }
  }
  if (parser.regions.empty()) {
    refuse(name, ": it is neither a FITS file nor holds a DS9 region");
  }
  return std::move(parser.regions);
}

Raster map_of(std::vector<Region> regions, const ImageFrame& frame) {
  std::ranges::stable_sort(regions, {}, &Region::excludes);
  return {frame.grid.size, [regions = std::move(regions), cutout = frame.cutout](Rect rect) {
            const Rect in_file = rect.shifted(cutout.x0, cutout.y0);
            Image map(rect.size(), regions.front().excludes ? 1 : 0);
            for (const Region& region : regions) {
              for_each_pixel(pixels_within(region.shape, in_file), [&](int x, int y) {
                if (region.shape.holds({1.0 * x, 1.0 * y})) {
                  map.values[in_file.index(x, y)] = region.excludes ? 0 : 1;
                }
              });
            }
            return map;
          }};
}

}  // namespace lenstile
