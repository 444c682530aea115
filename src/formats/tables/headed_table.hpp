#pragma once

#include "lenstile/io/keys.hpp"

/// The formats of tables that describe their own columns.
namespace lenstile {

struct Heading {
  std::string name;
  std::string unit = {};
};

struct HeadedTable {
  struct Row {
    /// A missing value is empty.
    Words cells;
    /// "FILE:LINE", or "FILE: row N"
    std::string place;
  };
  std::vector<Heading> headings;
  std::vector<Row> rows = {};

  /// These refuse too many columns, and a row of another length.
  void add(Heading heading, const std::string& name);
  void add(Row row);
};

/// Quotes guard a separator. Empty cells keep their place, unless it is a space.
Words split_cells(const std::string& line, char separator);

/// Each is empty if the text is not of its format.
std::optional<HeadedTable> parse_sextractor(const Words& lines, const std::string& name);
std::optional<HeadedTable> parse_ecsv(const Words& lines, const std::string& name);
std::optional<HeadedTable> parse_votable(const Words& lines, const std::string& name);
/// A column of whole numbers, or of numbers, is declared so. Any other is text.
std::string ecsv_text(const HeadedTable& table);
/// Empty if the file is not FITS. Columns of vectors are left out.
std::optional<HeadedTable> read_fits_table(const fs::path& written, std::size_t most_rows);

}  // namespace lenstile
