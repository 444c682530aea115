// The IVOA's VOTable, with its rows as TABLEDATA.

#include <boost/property_tree/xml_parser.hpp>
#include <sstream>

#include "formats/tables/headed_table.hpp"
#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

using Element = boost::property_tree::ptree;

/// The parser takes a level of the stack for each level of the document.
void refuse_deep_nesting(const std::string& xml, const std::string& name) {
  constexpr int deepest = 100;
  int depth = 0;
  for (std::size_t at = xml.find('<'); at < xml.size() - 1; at = xml.find('<', at + 1)) {
    const std::size_t end = xml.find_first_of("<>", at + 1);
    const bool opens = xml[at + 1] != '!' && xml[at + 1] != '?' &&
                       (end == std::string::npos || xml[end - 1] != '/');
    depth = xml[at + 1] == '/' ? std::max(depth - 1, 0) : depth + (opens ? 1 : 0);
    if (depth > deepest) {
      refuse(name, ": its XML is nested deeper than the limit of ", deepest);
    }
  }
}

/// At any depth, and with any prefix of a namespace.
std::vector<const Element*> elements_named(const Element& parent, const std::string& tag) {
  std::vector<const Element*> found;
  for (const auto& [key, child] : parent) {
    if (key == tag || key.ends_with(':' + tag)) {
      found.push_back(&child);
    } else {
      std::ranges::copy(elements_named(child, tag), std::back_inserter(found));
    }
  }
  return found;
}

std::string attribute_of(const Element& element, const std::string& path) {
  return element.get(path, "");
}

HeadedTable table_of_xml(const Element& element, const std::string& name) {
  HeadedTable table;
  Words blanks;
  for (const Element* field : elements_named(element, "FIELD")) {
    table.add(
        Heading{attribute_of(*field, "<xmlattr>.name"), attribute_of(*field, "<xmlattr>.unit")},
        name);
    blanks.push_back(attribute_of(*field, "VALUES.<xmlattr>.null"));
  }
  if (!elements_named(element, "STREAM").empty()) {
    refuse(name, ": its rows are binary; save the VOTable as TABLEDATA, or as FITS");
  }
  for (const Element* row : elements_named(element, "TR")) {
    Words cells;
    for (const Element* cell : elements_named(*row, "TD")) {
      const std::string value = trimmed(cell->data());
      cells.push_back(cells.size() < blanks.size() && value == blanks[cells.size()] ? "" : value);
    }
    table.add({cells, text(name, ": row ", table.rows.size() + 1)});
  }
  return table;
}

}  // namespace

std::optional<HeadedTable> parse_votable(const Words& lines, const std::string& name) {
  const std::string xml = trimmed(joined(lines, "\n"));
  if (!xml.starts_with('<')) {
    return std::nullopt;
  }
  refuse_deep_nesting(xml, name);
  Element document;
  try {
    std::istringstream stream(xml);
    read_xml(stream, document, boost::property_tree::xml_parser::no_comments);
  } catch (const boost::property_tree::xml_parser_error& error) {
    refuse(name, ':', error.line(), ": it is not well-formed XML: ", error.message());
  }
  const std::vector<const Element*> tables = elements_named(document, "TABLE");
  if (tables.size() != 1) {
    refuse(name, ": it holds ", tables.size(), " VOTable tables, and one is needed");
  }
  const std::vector<const Element*> systems = elements_named(document, "COOSYS");
  if (!systems.empty() && std::ranges::all_of(systems, [](const Element* system) {
        return attribute_of(*system, "<xmlattr>.system").ends_with("FK4");
      })) {
    refuse(name, ": its COOSYS is FK4, and RA and Dec must be of J2000");
  }
  return table_of_xml(*tables.front(), name);
}

}  // namespace lenstile
