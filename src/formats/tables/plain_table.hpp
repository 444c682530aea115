#pragma once

#include "formats/tables/table.hpp"

namespace lenstile {

/// Split by white space, tabs, commas or semicolons. A line or a comment before the rows may name
/// the columns; only where none tries to are they Lenstool's.
std::vector<TableRow> parse_plain_table(const Words& lines, const std::string& name,
                                        const TableLayout& layout, const TableOptions& options);

}  // namespace lenstile
