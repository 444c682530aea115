// SExtractor's ASCII_HEAD: a comment "# N NAME description" for each column, counted from one. A
// column of vectors takes the numbers up to the next. The names fix the units.

#include <algorithm>

#include "formats/tables/headed_table.hpp"
#include "lenstile/core/error.hpp"

namespace lenstile {

std::optional<HeadedTable> parse_sextractor(const Words& lines, const std::string& name) {
  HeadedTable table;
  int named = 0;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    const std::string line = trimmed(lines[number - 1]);
    const Words words = split(line.substr(line.starts_with('#') ? 1 : 0));
    if (line.starts_with('#')) {
      const double place = words.size() > 1 ? to_number(words[0]).value_or(0) : 0;
      const auto before = static_cast<double>(table.headings.size());
      if (table.rows.empty() && place > before &&
          std::ranges::all_of(words[0], [](char c) { return c >= '0' && c <= '9'; }) &&
          std::isalpha(static_cast<unsigned char>(words[1][0])) != 0) {
        while (static_cast<double>(table.headings.size()) + 1 < place) {
          table.add(Heading(), name);
        }
        table.add(Heading{words[1]}, name);
        ++named;
      }
    } else if (!words.empty()) {
      if (named < 3) {
        return std::nullopt;
      }
      while (table.rows.empty() && table.headings.size() < words.size()) {
        table.add(Heading(), name);
      }
      table.add({words, text(name, ':', number)});
    }
  }
  return named < 3 ? std::nullopt : std::optional(std::move(table));
}

}  // namespace lenstile
