// Astropy's ECSV (APE 6): a YAML header in comments, then the columns' names, then the rows. Only
// the header's delimiter and its columns' names and units are needed.

#include <algorithm>
#include <map>

#include "formats/tables/headed_table.hpp"
#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

/// Of a key in a mapping, in either of YAML's styles. `entry` has a line break before each line.
std::string yaml_value(const std::string& entry, const std::string& key) {
  for (const char* before : {"{", ", ", "\n"}) {
    const std::string opening = text(before, key, ": ");
    if (const std::size_t at = entry.find(opening); at != std::string::npos) {
      const std::string rest = entry.substr(at + opening.size());
      if (rest.starts_with('\'') || rest.starts_with('"')) {
        return rest.substr(1, rest.find(rest[0], 1) - 1);
      }
      return trimmed(rest.substr(0, rest.find_first_of(",}\n")));
    }
  }
  return "";
}

struct EcsvHeader {
  char delimiter = ' ';
  std::map<std::string, std::string> units;
};

EcsvHeader ecsv_header(const Words& lines) {
  EcsvHeader header;
  Words entries;
  bool in_datatype = false;
  for (const std::string& line : lines) {
    const std::string yaml = line.starts_with("# ") ? line.substr(2) : "";
    if (!yaml.empty() && yaml[0] != ' ' && yaml[0] != '-') {
      in_datatype = yaml.starts_with("datatype:");
      if (yaml_value('\n' + yaml, "delimiter") == ",") {
        header.delimiter = ',';
      }
    } else if (in_datatype && trimmed(yaml).starts_with("- ")) {
      entries.push_back('\n' + trimmed(yaml).substr(2));
    } else if (in_datatype && !entries.empty()) {
      entries.back() += '\n' + trimmed(yaml);
    }
  }
  for (const std::string& entry : entries) {
    header.units.emplace(yaml_value(entry, "name"), yaml_value(entry, "unit"));
  }
  return header;
}

}  // namespace

std::optional<HeadedTable> parse_ecsv(const Words& lines, const std::string& name) {
  if (lines.empty() || !lines.front().starts_with("# %ECSV")) {
    return std::nullopt;
  }
  EcsvHeader header = ecsv_header(lines);
  HeadedTable table;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    const std::string line = trimmed(lines[number - 1]);
    if (line.empty() || line.starts_with('#')) {
      continue;
    }
    const Words cells = split_cells(line, header.delimiter);
    if (!table.headings.empty()) {
      table.add({cells, text(name, ':', number)}, name);
      continue;
    }
    for (const std::string& cell : cells) {
      table.add(Heading{cell, header.units[cell]}, name);
    }
  }
  return table;
}

}  // namespace lenstile
