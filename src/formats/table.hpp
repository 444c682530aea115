#pragma once

#include <map>

#include "formats/model_frame.hpp"

/// Text tables of things on the sky, split by white space, commas or semicolons.
namespace lenstile {

using Columns = std::map<std::string, std::size_t>;

struct TableRow {
  std::shared_ptr<const Columns> columns;
  Words cells;
  /// "FILE:LINE"
  std::string place;
  /// False if the columns are taken to be Lenstool's.
  bool has_header = false;
  /// From Lenstool's "#REFERENCE 3 RA DEC": the point from which x and y are measured.
  std::optional<SkyPoint> origin = {};

  bool has(const std::string& column) const { return columns->contains(column); }
  /// False too for a cell that is missing, empty or a mark for no value, such as "nan" or "-".
  bool has_value(const std::string& column) const;
  const std::string& cell(const std::string& column) const;
  double number(const std::string& column) const;
  /// Empty unless the row gives its place on the sky.
  std::optional<SkyPoint> sky() const;

  template <class... Parts>
  [[noreturn]] void fail(const Parts&... parts) const {
    refuse(place, has_header ? "" : " (read in Lenstool's columns, as no header names them)", ": ",
           parts...);
  }
};

struct TableLayout {
  /// A header names a position and one of these.
  Words key_columns;
  /// Other names of columns. Those of positions are known already.
  std::map<std::string, std::string> synonyms;
  /// What follows the id and the position in Lenstool's form of the table.
  std::string lenstool_columns;
  /// Whether that form gives arcseconds, if no "#REFERENCE" line says.
  bool in_arcseconds = false;
};

std::vector<TableRow> parse_table(const Words& lines, const std::string& name,
                                  const TableLayout& layout);

struct RowPlace {
  Point position;
  /// From the axes along which the row's position is given to the frame's.
  Linear axes;
};
/// Each row in the frame. Refuses degrees given as arcseconds, and the reverse.
std::vector<RowPlace> locate(const std::vector<TableRow>& rows, const ModelFrame& frame);

/// Whether x and y are surely RA and Dec: they huddle together, far from the origin.
bool look_like_degrees(const std::vector<Point>& positions);

}  // namespace lenstile
