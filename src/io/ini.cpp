// The INI syntax of a Config, in and out.

#include <array>

#include "lenstile/io/config.hpp"

namespace lenstile {
namespace {

using namespace std::string_view_literals;

/// Word processors curl the quotes.
constexpr std::array<std::pair<std::string_view, std::string_view>, 4> quotes{
    {{"\""sv, "\""sv},
     {"'"sv, "'"sv},
     {"\xE2\x80\x9C"sv, "\xE2\x80\x9D"sv},
     {"\xE2\x80\x98"sv, "\xE2\x80\x99"sv}}};

bool is_comment(const std::string& rest) {
  return rest.empty() || rest[0] == '#' || rest[0] == ';';
}

/// In a path a comment needs white space before it, since names may hold '#' and ';'.
std::string value_of(const std::string& rest, bool is_path, const std::string& place) {
  for (const auto& [open, close] : quotes) {
    if (!rest.starts_with(open)) {
      continue;
    }
    for (std::size_t end = rest.find(close, open.size()); end != std::string::npos;
         end = rest.find(close, end + 1)) {
      if (is_comment(trimmed(rest.substr(end + close.size())))) {
        return rest.substr(open.size(), end - open.size());
      }
    }
    refuse(place, ": a quote is not closed, or text follows it");
  }
  for (std::size_t i = 0; i < rest.size(); ++i) {
    const bool may_start = !is_path || i == 0 || rest[i - 1] == ' ' || rest[i - 1] == '\t' ||
                           to_number(rest.substr(0, std::min<std::size_t>(i, 40)));
    if ((rest[i] == '#' || rest[i] == ';') && may_start) {
      return trimmed(rest.substr(0, i));
    }
  }
  return rest;
}

std::string quoted_if_needed(const std::string& value) {
  if (value.find_first_of("\n\r") != std::string::npos) {
    refuse("a config file cannot hold the line break in ", value);
  }
  if (value.find_first_of("#;\"'") == std::string::npos && value == trimmed(value)) {
    return value;
  }
  for (const auto& [open, close] : quotes) {
    if (std::string quoted = text(open, value, close); value_of(quoted, true, "") == value) {
      return quoted;
    }
  }
  refuse("a config file cannot hold the quotes in ", value);
}

}  // namespace

Config Config::read(const fs::path& file) {
  return parse(read_lines(file, limits::config_bytes), file.string(),
               fs::absolute(file).parent_path());
}

Config Config::parse(const Words& lines, const std::string& name, const fs::path& directory) {
  Config config;
  std::string section;
  std::vector<std::pair<std::string, std::string>> points;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    const std::string line = trimmed(lines[number - 1]);
    const std::string origin = text(name, ':', number);
    if (is_comment(line)) {
      continue;
    }
    if (line[0] == '[') {
      const std::size_t end = line.find(']');
      section = lower(joined(split(line.substr(1, end - 1), "."), "."));
      if (end == std::string::npos || section.empty() ||
          !is_comment(trimmed(line.substr(end + 1)))) {
        refuse(origin, ": a section is written [name], alone on its line");
      }
      if (section == "point" || section.starts_with("point.")) {
        points.emplace_back(section, origin);
      }
      continue;
    }
    const std::size_t equals = line.find('=');
    if (equals == std::string::npos || equals == 0) {
      refuse(origin, ": expected 'key = value' or '[section]', but found '", line.substr(0, 60),
             "'");
    }
    const std::string own = lower(trimmed(line.substr(0, equals)));
    if (section.empty() && own.find('.') == std::string::npos) {
      refuse(origin, ": the key '", own.substr(0, 60), "' comes before any [section]");
    }
    const std::string key = section.empty() ? own : text(section, '.', own);
    const Key* known = find_key(key);
    const std::string value = value_of(trimmed(line.substr(equals + 1)),
                                       known != nullptr && known->kind == "file", origin);
    if (value.empty()) {
      refuse(origin, ": ", key, ": it has no value");
    }
    if (const auto earlier = config.settings_.find(key);
        earlier != config.settings_.end() && earlier->second.value != value) {
      refuse(origin, ": ", key, ": it is given twice; it was set at ", earlier->second.origin);
    }
    config.set(key, value, origin, directory);
  }
  // Such a section asks for a point source, even with no key.
  for (const auto& [point, origin] : points) {
    if (config.keys_in(point).empty()) {
      config.set(point + ".positions", "auto", origin, directory);
    }
  }
  return config;
}

std::string Config::to_ini() const { return to_ini({}); }

std::string Config::to_ini(const fs::path& directory) const {
  // A file in another tree altogether would not move with the config.
  const auto written = [&](const fs::path& file) {
    const auto top = [](const fs::path& path) { return split(path.string() + "/.", "/").front(); };
    const bool is_near = !directory.empty() && top(file) == top(directory);
    return is_near ? file.lexically_proximate(directory) : file;
  };
  std::string out;
  for (const std::string& section : section_order_) {
    std::string body;
    for (const std::string& own : keys_in(section)) {
      const std::string key = text(section, '.', own);
      body +=
          text(settings_.at(key).array ? "# " : "", own, " = ",
               quoted_if_needed(names_file(key) ? written(path(key)).string() : word(key)), '\n');
    }
    out += body.empty() ? "" : text(out.empty() ? "" : "\n", '[', section, "]\n", body);
  }
  return out;
}

}  // namespace lenstile
