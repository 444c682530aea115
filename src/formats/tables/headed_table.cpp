#include "formats/tables/headed_table.hpp"

#include <utility>

#include "lenstile/core/error.hpp"

namespace lenstile {

void HeadedTable::add(Heading heading, const std::string& name) {
  if (headings.size() >= limits::columns) {
    refuse(name, ": it has more columns than the limit of ", limits::columns);
  }
  headings.push_back(std::move(heading));
}

void HeadedTable::add(Row row) {
  if (row.cells.size() != headings.size()) {
    refuse(row.place, ": it has ", row.cells.size(), " values, and the header names ",
           headings.size(), " columns");
  }
  rows.push_back(std::move(row));
}

Words split_cells(const std::string& line, char separator) {
  Words cells;
  std::string cell;
  bool was_quoted = false;
  bool in_quotes = false;
  const auto finish = [&] {
    if (separator != ' ' || was_quoted || !trimmed(cell).empty()) {
      cells.push_back(trimmed(cell));
    }
    cell.clear();
    was_quoted = false;
  };
  for (char last = 0; const char letter : line) {
    const bool is_doubled = std::exchange(last, letter) == '"' && was_quoted && !in_quotes;
    if (letter == '"' && (was_quoted || trimmed(cell).empty())) {
      cell += is_doubled ? "\"" : "";
      in_quotes = !in_quotes;
      was_quoted = true;
    } else if (!in_quotes && (letter == separator || (separator == ' ' && letter == '\t'))) {
      finish();
    } else {
      cell += letter;
    }
  }
  finish();
  return cells;
}

}  // namespace lenstile
