// Astropy's ECSV (APE 6): a YAML header in comments, then the columns' names, then the rows. Only
// the header's delimiter and its columns' names and units are needed.

#include <yaml-cpp/yaml.h>

#include <map>

#include "formats/tables/headed_table.hpp"
#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

struct EcsvHeader {
  char delimiter = ' ';
  std::map<std::string, std::string> units = {};
};

EcsvHeader ecsv_header(const Words& lines, const std::string& name) {
  // Every line keeps its number, for the message.
  std::string yaml = "\n";
  for (auto line = lines.begin() + 1;
       line != lines.end() && (line->starts_with('#') || trimmed(*line).empty()); ++line) {
    yaml += (line->starts_with("# ") ? line->substr(2) : "") + '\n';
  }
  try {
    const YAML::Node root = YAML::Load(yaml);
    EcsvHeader header{root["delimiter"].as<std::string>("") == "," ? ',' : ' '};
    for (const YAML::Node& column : root["datatype"]) {
      const YAML::Node unit = column["unit"];
      header.units.emplace(column["name"].as<std::string>(""),
                           unit && unit.IsScalar() ? unit.Scalar() : "");
    }
    return header;
  } catch (const YAML::Exception& error) {
    refuse(name, error.mark.is_null() ? "" : text(':', error.mark.line + 1),
           ": its ECSV header is damaged: ", error.msg);
  }
}

}  // namespace

std::optional<HeadedTable> parse_ecsv(const Words& lines, const std::string& name) {
  if (lines.empty() || !lines.front().starts_with("# %ECSV")) {
    return std::nullopt;
  }
  EcsvHeader header = ecsv_header(lines, name);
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
