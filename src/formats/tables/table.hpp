#pragma once

#include "formats/sky.hpp"
#include "formats/tables/columns.hpp"
#include "lenstile/core/error.hpp"

/// Tables of things on the sky, in any of their formats.
namespace lenstile {

struct TableRow {
  std::shared_ptr<const Columns> columns;
  Words cells;
  /// "FILE:LINE"
  std::string place;
  /// False if the columns are taken to be Lenstool's.
  bool has_header = false;
  /// From Lenstool's "#REFERENCE 3 RA DEC": the point from which x and y are measured.
  std::optional<SkyPoint> origin = {};

  bool has(const std::string& role) const { return columns->has(role); }
  /// False too for a cell that is missing, empty or a mark for no value, such as "nan" or "-".
  bool has_value(const std::string& role) const;
  const std::string& cell(const std::string& role) const;
  double number(const std::string& role) const;
  /// From the column's own unit, if it has one.
  double arcseconds(const std::string& role) const;
  double degrees(const std::string& role) const;
  /// From the columns ra and dec.
  SkyPoint ra_dec() const;
  /// Empty unless the row's first way to give its place is on the sky.
  std::optional<SkyPoint> sky() const;

  template <class... Parts>
  [[noreturn]] void fail(const Parts&... parts) const {
    refuse(place, has_header ? "" : " (read in Lenstool's columns, as no header names them)", ": ",
           parts...);
  }
};

/// Any format but FITS.
std::vector<TableRow> parse_table(const Words& lines, const std::string& name,
                                  const TableLayout& layout, const TableOptions& options = {});
std::vector<TableRow> read_table(const fs::path& file, const TableLayout& layout,
                                 const TableOptions& options = {});

}  // namespace lenstile
