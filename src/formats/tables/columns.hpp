#pragma once

#include <map>

#include "formats/tables/headed_table.hpp"

/// Which column of a table holds what.
namespace lenstile {

struct TableLayout {
  /// Each role besides those of a position, and then its other names, likeliest first.
  Words roles;
  /// A header must name a position and, if there are any, one of these.
  Words key_roles;
  /// What follows the id and the position in Lenstool's form of the table.
  std::string lenstool_columns;
};

/// What a config says of one table.
struct TableOptions {
  /// The column that the user names for a role.
  std::map<std::string, std::string> chosen = {};
  /// The key that does so, for messages. Empty in a file that Lenstool reads too, where a comment
  /// that is no whole header is only a comment.
  std::string key = {};
  /// Whether Lenstool's form gives arcseconds, if no "#REFERENCE" line says.
  bool in_arcseconds = false;
  std::size_t most_rows = limits::components;
};

struct Columns {
  std::vector<Heading> headings;
  std::map<std::string, std::size_t> places = {};
  /// What keeps these from being a whole header. Empty if nothing does.
  std::string flaw = {};

  bool has(const std::string& role) const { return places.contains(role); }
  const Heading& heading(const std::string& role) const { return headings[places.at(role)]; }
  /// The names of those with no role.
  Words unused() const;
};

/// Refuses a chosen role that does not exist.
Columns columns_of(std::vector<Heading> headings, const TableLayout& layout,
                   const TableOptions& options);

}  // namespace lenstile
