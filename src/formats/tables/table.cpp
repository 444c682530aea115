#include "formats/tables/table.hpp"

#include <algorithm>

#include "formats/tables/plain_table.hpp"
#include "formats/units.hpp"

namespace lenstile {
namespace {

/// In arcseconds.
double unit_of(const TableRow& row, const std::string& role, double usual) {
  const Heading& heading = row.columns->heading(role);
  const std::string unit = lower(heading.unit);
  if (unit.empty() || to_number(unit) || unit == "j2000" || unit == "icrs") {
    return usual;
  }
  const std::optional<double> arcseconds = arcseconds_in(unit);
  if (!arcseconds) {
    row.fail(heading.name, " is in '", heading.unit, "', which is not a unit of angle");
  }
  return *arcseconds;
}

std::vector<TableRow> rows_of(HeadedTable table, const std::string& name, const TableLayout& layout,
                              const TableOptions& options) {
  if (table.rows.size() > options.most_rows) {
    refuse(name, ": it has more rows than the limit of ", options.most_rows);
  }
  const auto columns =
      std::make_shared<const Columns>(columns_of(std::move(table.headings), layout, options));
  if (!columns->flaw.empty()) {
    refuse(name, ": ", columns->flaw);
  }
  std::vector<TableRow> rows;
  rows.reserve(table.rows.size());
  for (HeadedTable::Row& row : table.rows) {
    rows.push_back({columns, std::move(row.cells), std::move(row.place), true});
  }
  return rows;
}

}  // namespace

bool TableRow::has_value(const std::string& role) const {
  static const Words blanks = split("- -- nan na n/a #n/a none null ? indef");
  return has(role) && columns->places.at(role) < cells.size() && !cell(role).empty() &&
         std::ranges::count(blanks, lower(cell(role))) == 0;
}

const std::string& TableRow::cell(const std::string& role) const {
  if (columns->places.at(role) >= cells.size()) {
    fail("it has ", cells.size(), " columns, and no ", role);
  }
  return cells[columns->places.at(role)];
}

double TableRow::number(const std::string& role) const {
  const std::optional<double> value = to_number(cell(role));
  if (!value) {
    fail(role, " is '", cell(role), "', which is not a number with a decimal point");
  }
  return *value;
}

double TableRow::arcseconds(const std::string& role) const {
  return number(role) * unit_of(*this, role, 1);
}

double TableRow::degrees(const std::string& role) const {
  return number(role) * (unit_of(*this, role, 3600) / 3600);
}

SkyPoint TableRow::ra_dec() const {
  const auto in_degrees = [&](const char* role) {
    return to_number(cell(role)) ? exact(degrees(role)) : cell(role);
  };
  const std::optional<SkyPoint> parsed = parse_sky(in_degrees("ra"), in_degrees("dec"));
  if (!parsed) {
    fail("'", cell("ra"), " ", cell("dec"),
         "' is not an RA and Dec; name the columns in a header if they are x and y");
  }
  return *parsed;
}

std::optional<SkyPoint> TableRow::sky() const {
  if (origin) {
    return SkyProjection{*origin, SkyProjection::Kind::lenstool}.sky_of(
        {arcseconds("x"), arcseconds("y")});
  }
  return (has("x") && has("y")) || !has("ra") || !has("dec") ? std::nullopt
                                                             : std::optional(ra_dec());
}

std::vector<TableRow> parse_table(const Words& lines, const std::string& name,
                                  const TableLayout& layout, const TableOptions& options) {
  for (const auto parse : {parse_votable, parse_ecsv}) {
    if (std::optional<HeadedTable> table = parse(lines, name)) {
      return rows_of(std::move(*table), name, layout, options);
    }
  }
  // Comments may be numbered for other reasons.
  if (std::optional<HeadedTable> table = parse_sextractor(lines, name);
      table && columns_of(table->headings, layout, options).places.size() > 1) {
    return rows_of(std::move(*table), name, layout, options);
  }
  return parse_plain_table(lines, name, layout, options);
}

std::vector<TableRow> read_table(const fs::path& file, const TableLayout& layout,
                                 const TableOptions& options) {
  if (std::optional<HeadedTable> table = read_fits_table(file, options.most_rows)) {
    return rows_of(std::move(*table), file.string(), layout, options);
  }
  return parse_table(read_lines(file, limits::table_bytes), file.string(), layout, options);
}

}  // namespace lenstile
