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

/// An id such as 007, or one too long for an integer, would not survive as a number.
const char* type_of(const HeadedTable& table, std::size_t column) {
  bool is_whole = true;
  for (const HeadedTable::Row& row : table.rows) {
    const std::string& cell = row.cells[column];
    const bool has_digits_alone = cell.find_first_not_of("-0123456789") == std::string::npos;
    const bool is_number =
        to_number(cell) && cell.find_first_not_of("+-.eE0123456789") == std::string::npos;
    const bool is_id =
        has_digits_alone && (cell.size() > 18 || (cell.size() > 1 && cell[0] == '0'));
    if (!cell.empty() && cell != "nan" && (!is_number || is_id)) {
      return "string";
    }
    is_whole = is_whole && has_digits_alone;
  }
  return is_whole ? "int64" : "float64";
}

}  // namespace

std::string ecsv_text(const HeadedTable& table) {
  const auto quoted = [](const std::string& cell) {
    return text('"', replaced(replaced(replaced(cell, "\"", "\"\""), "\n", " "), "\r", " "), '"');
  };
  std::string header = "# %ECSV 1.0\n# ---\n# datatype:\n";
  Words lines(table.rows.size() + 1);
  for (std::size_t k = 0; k < table.headings.size(); ++k) {
    const auto& [name, unit] = table.headings[k];
    const char* type = name == "name" ? "string" : type_of(table, k);
    YAML::Emitter entry;
    entry << YAML::Flow << YAML::BeginMap << "name" << YAML::DoubleQuoted << name << "datatype"
          << type;
    if (!unit.empty()) {
      entry << "unit" << YAML::DoubleQuoted << unit;
    }
    header += text("# - ", (entry << YAML::EndMap).c_str(), '\n');
    const char* gap = k > 0 ? " " : "";
    lines[0] += gap + quoted(name);
    for (std::size_t i = 0; i < table.rows.size(); ++i) {
      const std::string& cell = table.rows[i].cells[k];
      lines[i + 1] +=
          gap + (cell.empty() || type == std::string_view("string") ? quoted(cell) : cell);
    }
  }
  return text(header, "# meta: {generator: lenstile, format_version: 1}\n", joined(lines, "\n"),
              '\n');
}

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
      table.add({cells, text(name, ':', number)});
      continue;
    }
    for (const std::string& cell : cells) {
      table.add(Heading{cell, header.units[cell]}, name);
    }
  }
  return table;
}

}  // namespace lenstile
