#include "formats/catalogue.hpp"

#include <boost/tokenizer.hpp>

namespace lenstile {
namespace {

using Columns = std::map<std::string, std::size_t>;

/// Empty cells keep their place, and quotes guard a separator.
Words cells_of(const std::string& line) {
  const std::size_t mark = line.find(';') != std::string::npos ? line.find(';') : line.find(',');
  if (mark == std::string::npos) {
    return split(line);
  }
  Words cells;
  for (const std::string& cell : boost::tokenizer(
           line, boost::escaped_list_separator<char>("", line.substr(mark, 1), "\""))) {
    cells.push_back(trimmed(cell));
  }
  return std::ranges::all_of(cells, &std::string::empty) ? Words() : cells;
}

/// Empty unless the cells name a position and a magnitude.
Columns columns_of(const Words& cells) {
  static const std::map<std::string, std::string> synonyms{
      {"magnitude", "mag"}, {"theta", "angle"}, {"alpha_j2000", "ra"}, {"delta_j2000", "dec"},
      {"mag_auto", "mag"},  {"a_image", "a"},   {"b_image", "b"},      {"theta_image", "angle"}};
  Columns columns;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const std::string name = lower(cells[i]);
    columns.emplace(synonyms.contains(name) ? synonyms.at(name) : name, i);
  }
  const auto has = [&](const char* first, const char* second) {
    return columns.contains(first) && columns.contains(second);
  };
  return columns.contains("mag") && (has("x", "y") || has("ra", "dec") || has("x_image", "y_image"))
             ? columns
             : Columns();
}

struct Row {
  const Columns& columns;
  Words cells;
  std::string place;

  const std::string& cell(const std::string& column) const {
    if (columns.at(column) >= cells.size()) {
      refuse(place, ": it has ", cells.size(), " columns, and no ", column);
    }
    return cells[columns.at(column)];
  }

  double number(const std::string& column) const {
    const std::optional<double> value = to_number(cell(column));
    if (!value) {
      refuse(place, ": ", column, " is '", cell(column),
             "', which is not a number with a decimal point");
    }
    return *value;
  }

  double ellipticity() const {
    if (columns.contains("ellipticity")) {
      return number("ellipticity");
    }
    const bool has_axes = columns.contains("a") && columns.contains("b");
    const double from_axes = has_axes && number("a") != number("b") ? number("b") / number("a") : 1;
    const double q = columns.contains("q") ? number("q") : from_axes;
    return q > 0 ? (1 - q * q) / (1 + q * q) : 1;
  }

  Member member(const CatalogueFrame& frame) const {
    Member galaxy{
        {}, ellipticity(), columns.contains("angle") ? number("angle") : 0, number("mag")};
    if (galaxy.ellipticity < 0) {
      galaxy = {{}, -galaxy.ellipticity, galaxy.angle + 90, galaxy.magnitude};
    }
    if (!(galaxy.ellipticity < 0.999)) {
      refuse(place, ": the galaxy's shape is impossible: its axes must both be positive");
    }
    const ImageFrame& image = frame.image;
    if (columns.contains("x") && columns.contains("y")) {
      galaxy.position = {number("x"), number("y")};
    } else if (columns.contains("x_image") && columns.contains("y_image")) {
      galaxy.position = {image.grid.x_of(number("x_image") - 1 - image.cutout.x0),
                         image.grid.y_of(number("y_image") - 1 - image.cutout.y0)};
    } else {
      const std::optional<SkyPoint> sky = parse_sky(cell("ra"), cell("dec"));
      if (!sky) {
        refuse(place, ": '", cell("ra"), " ", cell("dec"),
               "' is not an RA and Dec; name the columns in a header if they are x and y");
      }
      if (!frame.reference && !image.wcs.on_sky()) {
        refuse(place, ": sky positions need an image with a WCS, or the section's reference");
      }
      galaxy.position =
          frame.reference ? offset_from(*frame.reference, *sky) : image.position_of(*sky);
      galaxy.angle = frame.reference ? galaxy.angle : image.wcs.image_angle(*sky, galaxy.angle);
    }
    return galaxy;
  }
};

}  // namespace

std::vector<Member> parse_catalogue(const Words& lines, const std::string& name,
                                    const CatalogueFrame& frame) {
  Columns columns = columns_of(split("id ra dec a b angle mag"));
  // These would otherwise pass for comments, and their galaxies be lost.
  static const Words spreadsheet_errors = split("#VALUE! #N/A #DIV/0! #REF! #NAME? #NUM! #NULL!");
  std::string reading = " (read in Lenstool's columns, as no header names mag and a position)";
  Point shift;
  std::vector<Member> members;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    const std::string line = trimmed(lines[number - 1]);
    for (const std::string& error : spreadsheet_errors) {
      if (line.starts_with(error)) {
        refuse(name, ':', number, ": it starts with the spreadsheet error ", error);
      }
    }
    const bool is_comment = line.starts_with('#');
    const Words cells = cells_of(is_comment ? line.substr(1) : line.substr(0, line.find('#')));
    if (cells.empty() || lower(line).starts_with("sep=")) {
      continue;
    }
    // Lenstool's "#REFERENCE 3 RA DEC" makes the positions arcseconds from that point.
    if (is_comment && cells.size() == 4 && lower(cells[0]) == "reference" && cells[1] != "0") {
      columns = columns_of(split("id x y a b angle mag"));
      const std::optional<SkyPoint> origin = parse_sky(cells[2], cells[3]);
      if (origin && frame.reference) {
        shift = offset_from(*frame.reference, *origin);
      }
    } else if (const Columns named = columns_of(cells); members.empty() && !named.empty()) {
      columns = named;
      reading.clear();
    } else if (!is_comment) {
      Member& member =
          members.emplace_back(Row{columns, cells, text(name, ':', number, reading)}.member(frame));
      member.position = {member.position.x + shift.x, member.position.y + shift.y};
      if (members.size() > limits::components) {
        refuse(name, ": it has more galaxies than the limit of ", limits::components);
      }
    }
  }
  if (members.empty()) {
    refuse(name, ": it lists no galaxy");
  }
  return members;
}

}  // namespace lenstile
