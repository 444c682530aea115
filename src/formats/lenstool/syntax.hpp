#pragma once

#include "lenstile/core/error.hpp"
#include "lenstile/io/text.hpp"

/// The sections and lines of a Lenstool .par file. Keywords come out in English and lower case.
namespace lenstile {

struct ParLine {
  Words words;
  /// "FILE:LINE"
  std::string place;

  double number(std::size_t i) const;
  /// Whether every value is zero, which is how Lenstool's files switch a keyword off.
  bool is_off() const;
};

struct ParSection {
  std::string kind;
  std::string name;
  std::string place;
  std::vector<ParLine> lines = {};

  /// The last line with this keyword, as in Lenstool. Null if there is none.
  const ParLine* find(std::string_view keyword) const;
  const ParLine& need(std::string_view keyword) const;
  /// The keyword's first value.
  std::optional<double> number(std::string_view keyword) const;
};

std::vector<ParSection> parse_par_sections(const Words& lines, const std::string& name);

/// All the sections of one kind, as one.
ParSection merged(const std::vector<ParSection>& sections, const std::string& kind);

}  // namespace lenstile
