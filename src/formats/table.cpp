#include "formats/table.hpp"

#include <boost/tokenizer.hpp>
#include <utility>

namespace lenstile {
namespace {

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

/// Null unless the cells are a header.
std::shared_ptr<const Columns> columns_of(const Words& cells, const TableLayout& layout) {
  std::map<std::string, std::string> synonyms = layout.synonyms;
  synonyms.insert({{"alpha_j2000", "ra"}, {"delta_j2000", "dec"}});
  Columns columns;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const std::string name = lower(cells[i]);
    columns.emplace(synonyms.contains(name) ? synonyms.at(name) : name, i);
  }
  const auto has = [&](const std::string& name) { return columns.contains(name); };
  const bool has_position =
      (has("x") && has("y")) || (has("ra") && has("dec")) || (has("x_image") && has("y_image"));
  return has_position && std::ranges::any_of(layout.key_columns, has)
             ? std::make_shared<const Columns>(std::move(columns))
             : nullptr;
}

void refuse_spreadsheet_errors(const std::string& line, const std::string& place) {
  // These would otherwise pass for comments, and their rows be lost.
  static const Words errors = split("#VALUE! #N/A #DIV/0! #REF! #NAME? #NUM! #NULL!");
  for (const std::string& error : errors) {
    if (line.starts_with(error)) {
      refuse(place, ": it starts with the spreadsheet error ", error);
    }
  }
}

bool gives_degrees_near(const Words& cells, SkyPoint origin) {
  const std::optional<SkyPoint> sky =
      cells.size() > 2 ? parse_sky(cells[1], cells[2]) : std::nullopt;
  return sky && separation(*sky, origin) < widest_field;
}

bool in_pixels(const TableRow& row) { return row.has("x_image") && row.has("y_image"); }
bool in_frame(const TableRow& row) { return row.has("x") && row.has("y"); }

RowPlace place_of(const TableRow& row, const ModelFrame& frame) {
  const ImageFrame& image = frame.image;
  if (in_frame(row) && !(row.origin && frame.on_sky())) {
    return {{row.number("x"), row.number("y")}, {}};
  }
  if (!in_frame(row) && in_pixels(row) && frame.has_image()) {
    return {frame.placement({image.grid.x_of(row.number("x_image") - 1 - image.cutout.x0),
                             image.grid.y_of(row.number("y_image") - 1 - image.cutout.y0)}),
            frame.placement.linear};
  }
  const std::optional<SkyPoint> sky = row.sky();
  if (!sky) {
    row.fail("x_image and y_image are pixels, and there is no image");
  }
  if (!frame.on_sky()) {
    row.fail(
        "sky positions need an image with a WCS, frame.centre_sky, or the reference of the "
        "members' section");
  }
  if (const double apart = separation(*sky, frame.sky_of({})); apart > widest_field) {
    row.fail("RA ", sky->ra, ", Dec ", sky->dec, " is ", apart,
             " degrees from the frame's centre; if these are arcseconds, name the columns x and y "
             "in a header");
  }
  return {frame.position_of(*sky), frame.axes_at(*sky)};
}

}  // namespace

bool TableRow::has_value(const std::string& column) const {
  static const Words blanks = split("- -- nan na n/a none null ?");
  return has(column) && columns->at(column) < cells.size() && !cell(column).empty() &&
         std::ranges::count(blanks, lower(cell(column))) == 0;
}

const std::string& TableRow::cell(const std::string& column) const {
  if (columns->at(column) >= cells.size()) {
    fail("it has ", cells.size(), " columns, and no ", column);
  }
  return cells[columns->at(column)];
}

double TableRow::number(const std::string& column) const {
  const std::optional<double> value = to_number(cell(column));
  if (!value) {
    fail(column, " is '", cell(column), "', which is not a number with a decimal point");
  }
  return *value;
}

std::optional<SkyPoint> TableRow::sky() const {
  if (origin) {
    return SkyProjection{*origin, SkyProjection::Kind::lenstool}.sky_of({number("x"), number("y")});
  }
  if (in_frame(*this) || !has("ra") || !has("dec")) {
    return std::nullopt;
  }
  const std::optional<SkyPoint> parsed = parse_sky(cell("ra"), cell("dec"));
  if (!parsed) {
    fail("'", cell("ra"), " ", cell("dec"),
         "' is not an RA and Dec; name the columns in a header if they are x and y");
  }
  return parsed;
}

std::vector<TableRow> parse_table(const Words& lines, const std::string& name,
                                  const TableLayout& layout) {
  const auto offsets = columns_of(split("id x y " + layout.lenstool_columns), layout);
  const auto degrees = columns_of(split("id ra dec " + layout.lenstool_columns), layout);
  TableRow form{layout.in_arcseconds ? offsets : degrees, {}, {}};
  bool may_be_comment = false;
  std::vector<TableRow> rows;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    const std::string line = trimmed(lines[number - 1]);
    const std::string place = text(name, ':', number);
    refuse_spreadsheet_errors(line, place);
    const bool is_comment = line.starts_with('#');
    const Words cells = cells_of(is_comment ? line.substr(1) : line.substr(0, line.find('#')));
    if (cells.empty() || lower(line).starts_with("sep=")) {
      continue;
    }
    if (is_comment && cells.size() >= 4 && lower(cells[0]) == "reference" && to_number(cells[1])) {
      const bool from_sky = cells[1] == "1" || cells[1] == "3";
      form = {cells[1] == "0" ? degrees : offsets, {}, {}};
      form.origin = from_sky ? parse_sky(cells[2], cells[3]) : std::nullopt;
      if (from_sky && !form.origin) {
        refuse(place, ": '", cells[2], " ", cells[3], "' is not an RA and Dec");
      }
      may_be_comment = from_sky && !line.starts_with("#REFERENCE");
    } else if (const auto named = columns_of(cells, layout); named && rows.empty()) {
      // A comment that labels Lenstool's columns calls them RA and Dec, whatever they hold.
      if (!(is_comment && form.origin && !named->contains("x"))) {
        form = {named, {}, {}, true, form.origin};
        form.origin = in_frame(form) ? form.origin : std::nullopt;
      }
    } else if (!is_comment) {
      // To Lenstool "# REFERENCE", with a space, is a comment; the first row shows what was meant.
      if (std::exchange(may_be_comment, false) && !form.has_header &&
          gives_degrees_near(cells, *form.origin)) {
        form = {degrees, {}, {}};
      }
      if (rows.size() >= limits::components) {
        refuse(name, ": it has more rows than the limit of ", limits::components);
      }
      rows.push_back({form.columns, cells, place, form.has_header, form.origin});
    }
  }
  return rows;
}

std::vector<RowPlace> locate(const std::vector<TableRow>& rows, const ModelFrame& frame) {
  std::vector<Point> as_given;
  for (const TableRow& row : rows) {
    if (in_frame(row)) {
      as_given.push_back({row.number("x"), row.number("y")});
    }
  }
  if (look_like_degrees(as_given)) {
    rows.front().fail(
        "x and y must be arcseconds, but these look like RA and Dec in degrees; ",
        rows.front().has_header ? "name the columns ra and dec" : "write #REFERENCE 0 above them");
  }
  std::vector<RowPlace> places(rows.size());
  std::ranges::transform(rows, places.begin(),
                         [&](const TableRow& row) { return place_of(row, frame); });
  return places;
}

bool look_like_degrees(const std::vector<Point>& positions) {
  // A cluster spans less than this in degrees, and a galaxy's images more in arcseconds.
  constexpr double huddle = 0.15;
  if (positions.size() < 2) {
    return false;
  }
  const Point first = positions.front();
  double spread = 0;
  for (const Point at : positions) {
    spread = std::max(spread,
                      std::hypot(std::remainder(at.x - first.x, 360) * std::cos(radians(first.y)),
                                 at.y - first.y));
  }
  return first.x >= 0 && first.x <= 360 && std::abs(first.y) <= 90 && spread > 0 &&
         spread < huddle && std::hypot(first.x, first.y) > 30 * spread;
}

}  // namespace lenstile
