#include "formats/lenstool/syntax.hpp"

#include <map>

namespace lenstile {
namespace {

std::string english_keyword(const std::string& word) {
  static const std::map<std::string, std::string> terms{{"profil", "profile"},
                                                        {"ellipticite", "ellipticity"},
                                                        {"x_center", "x_centre"},
                                                        {"y_center", "y_centre"},
                                                        {"zlens", "z_lens"},
                                                        {"omega", "omegam"},
                                                        {"lambda", "omegax"},
                                                        {"w0", "wx"},
                                                        {"nlentille", "nlens"},
                                                        {"forme", "form"},
                                                        {"gamma", "ellipticity"},
                                                        {"scale_radius", "core_radius"},
                                                        {"scale_radius_kpc", "core_radius_kpc"},
                                                        {"r200", "cut_radius"},
                                                        {"virial_radius", "cut_radius"},
                                                        {"r200_kpc", "cut_radius_kpc"},
                                                        {"virial_radius_kpc", "cut_radius_kpc"},
                                                        {"c", "concentration"},
                                                        {"beta", "concentration"},
                                                        {"masse", "m200"},
                                                        {"mass", "m200"},
                                                        {"virial_mass", "m200"},
                                                        {"exposant", "alpha"},
                                                        {"exponent", "alpha"},
                                                        {"vdscat", "vdscatter"},
                                                        {"rcutscat", "rcutscatter"}};
  const auto found = terms.find(lower(word));
  return found == terms.end() ? lower(word) : found->second;
}

/// Lenstool knows a section by its first letters, so "potentiel2" and "limit_O1" are valid.
ParSection opened(const Words& words, const std::string& place) {
  static const std::vector<std::pair<std::string, std::string>> kinds{
      {"potentiel", "potential"}, {"potential", "potential"}, {"limit", "limit"},
      {"potfile", "potfile"},     {"grille", "grid"},         {"grid", "grid"},
      {"cosmolog", "cosmology"},  {"image", "image"}};
  const std::string first = lower(words[0]);
  const std::string label = words.size() > 1 ? words[1] : "";
  for (const auto& [start, kind] : kinds) {
    if (first.starts_with(start)) {
      return {kind, words[0].substr(start.size()) + label, place};
    }
  }
  return {first, label, place};
}

}  // namespace

double ParLine::number(std::size_t i) const {
  const std::optional<double> value = i < words.size() ? to_number(words[i]) : std::nullopt;
  if (!value) {
    refuse(place, ": ", words[0], " needs a number as its value ", i);
  }
  return *value;
}

bool ParLine::is_off() const {
  return std::all_of(words.begin() + 1, words.end(),
                     [](const std::string& word) { return to_number(word) == 0; });
}

const ParLine* ParSection::find(std::string_view keyword) const {
  const auto found = std::find_if(lines.rbegin(), lines.rend(),
                                  [&](const ParLine& line) { return line.words[0] == keyword; });
  return found == lines.rend() ? nullptr : &*found;
}

const ParLine& ParSection::need(std::string_view keyword) const {
  const ParLine* line = find(keyword);
  if (line == nullptr) {
    refuse(place, ": this ", kind, " has no ", keyword);
  }
  return *line;
}

std::optional<double> ParSection::number(std::string_view keyword) const {
  const ParLine* line = find(keyword);
  return line == nullptr ? std::nullopt : std::optional(line->number(1));
}

std::vector<ParSection> parse_par_sections(const Words& lines, const std::string& name) {
  std::vector<ParSection> sections;
  bool open = false;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    Words words = split(lines[number - 1].substr(0, lines[number - 1].find('#')));
    if (words.empty()) {
      continue;
    }
    const std::string keyword = english_keyword(words[0]);
    const std::string place = text(name, ':', number);
    if (keyword == "fini" || keyword == "finish") {
      break;
    }
    if (keyword == "end") {
      open = false;
    } else if (!open) {
      sections.push_back(opened(words, place));
      open = true;
    } else if (const std::string kind = opened(words, place).kind;
               kind == "potfile" || kind == "cosmology" ||
               (kind == "potential" && sections.back().kind != "runmode") ||
               (kind == "limit" && sections.back().kind == "potential")) {
      break;
    } else {
      words[0] = keyword;
      sections.back().lines.push_back({words, place});
    }
  }
  if (open) {
    refuse(sections.back().place, ": this ", sections.back().kind.substr(0, 40),
           " has no 'end'; the file may be truncated");
  }
  return sections;
}

ParSection merged(const std::vector<ParSection>& sections, const std::string& kind) {
  ParSection all{kind, "", ""};
  for (const ParSection& section : sections) {
    if (section.kind == kind) {
      all.place = section.place;
      all.lines.insert(all.lines.end(), section.lines.begin(), section.lines.end());
    }
  }
  return all;
}

}  // namespace lenstile
