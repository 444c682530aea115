#include "formats/lenstool.hpp"

namespace lenstile {
namespace {

struct Line {
  Words words;
  std::string place;

  double number(std::size_t i) const {
    if (i >= words.size() || !to_number(words[i])) {
      refuse(place, ": ", words[0], " needs a number as its value ", i);
    }
    return *to_number(words[i]);
  }
};

struct Section {
  std::string kind;
  std::string name;
  std::string place;
  std::vector<Line> lines;

  const Line* find(std::string_view keyword) const {
    const auto found =
        std::ranges::find_if(lines, [&](const Line& line) { return line.words[0] == keyword; });
    return found == lines.end() ? nullptr : &*found;
  }

  const Line& need(std::string_view keyword) const {
    if (find(keyword) == nullptr) {
      refuse(place, ": this ", kind, " has no ", keyword);
    }
    return *find(keyword);
  }
};

std::string english(const std::string& word) {
  static const std::map<std::string, std::string> terms{
      {"potentiel", "potential"}, {"profil", "profile"},       {"ellipticite", "ellipticity"},
      {"fini", "finish"},         {"cosmologie", "cosmology"}, {"grille", "grid"},
      {"champ", "field"},         {"x_center", "x_centre"},    {"y_center", "y_centre"},
      {"zlens", "z_lens"},        {"omega", "omegam"},         {"lambda", "omegax"}};
  return terms.contains(lower(word)) ? terms.at(lower(word)) : lower(word);
}

std::vector<Section> sections_of(const Words& lines, const std::string& name) {
  std::vector<Section> sections;
  bool open = false;
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    Words words = split(lines[number - 1].substr(0, lines[number - 1].find('#')));
    if (words.empty()) {
      continue;
    }
    words[0] = english(words[0]);
    if (words[0] == "finish") {
      break;
    }
    if (words[0] == "end") {
      open = false;
    } else if (open) {
      sections.back().lines.push_back({words, text(name, ':', number)});
    } else {
      sections.push_back({words[0], words.size() > 1 ? words[1] : "", text(name, ':', number), {}});
      open = true;
    }
  }
  if (open) {
    refuse(sections.back().place, ": this ", sections.back().kind.substr(0, 40),
           " has no 'end'; the file may be truncated");
  }
  return sections;
}

/// A keyword as one of our parameters. Lengths in kpc come last, because Lenstool prefers them.
struct Mapping {
  const char* keyword;
  const char* parameter;
  bool in_kpc = false;
};
const std::vector<Mapping> potential_keywords{{"x_centre", "x"},
                                              {"y_centre", "y"},
                                              {"ellipticity", "ellipticity"},
                                              {"angle_pos", "angle"},
                                              {"v_disp", "v_disp"},
                                              {"core_radius", "core"},
                                              {"cut_radius", "cut"},
                                              {"core_radius_kpc", "core", true},
                                              {"cut_radius_kpc", "cut", true}};
const std::vector<Mapping> catalogue_values{
    {"mag0", "mag0"}, {"core", "core"}, {"corekpc", "core", true}};
const std::vector<Mapping> catalogue_ranges{{"sigma", "v_disp"},
                                            {"slope", "cut_slope"},
                                            {"vdslope", "v_disp_slope"},
                                            {"cut", "cut"},
                                            {"cutkpc", "cut", true}};

class Reader {
 public:
  Reader(fs::path file, Cosmology cosmology) : file_(std::move(file)) {
    model_.cosmology = cosmology;
  }

  LenstoolModel read(const std::vector<Section>& sections) {
    for (const Section& section : sections) {
      if (section.kind == "cosmology") {
        read_cosmology(section);
      }
      if (const Line* line = section.find("reference");
          section.kind == "runmode" && line != nullptr && line->words.size() >= 4) {
        reference_ = parse_sky(line->words[2], line->words[3]);
      }
    }
    for (const Section& section : sections) {
      if (section.kind == "potential") {
        read_potential(section);
      } else if (section.kind == "limit") {
        if (model_.components.empty()) {
          refuse(section.place, ": a limit must follow its potential");
        }
        read_ranges(section, potential_keywords, owner_of(section), false);
        note_others(section, {potential_keywords}, "");
      } else if (section.kind.starts_with("potfile")) {
        read_catalogue(section);
      } else if (section.kind != "cosmology" && section.kind != "runmode") {
        ignore(section.kind);
      }
    }
    if (model_.components.empty()) {
      refuse(file_.string(), ": it holds no potential");
    }
    return std::move(model_);
  }

 private:
  void ignore(const std::string& what) {
    if (std::ranges::count(model_.ignored, what) == 0) {
      model_.ignored.push_back(what);
    }
  }

  void note_others(const Section& section, const std::vector<std::vector<Mapping>>& tables,
                   std::string_view also_known) {
    Words known = split(also_known);
    for (const std::vector<Mapping>& table : tables) {
      for (const Mapping& mapping : table) {
        known.emplace_back(mapping.keyword);
      }
    }
    for (const Line& line : section.lines) {
      const bool is_off = std::all_of(line.words.begin() + 1, line.words.end(),
                                      [](const std::string& word) { return to_number(word) == 0; });
      if (std::ranges::count(known, line.words[0]) == 0 && !is_off) {
        ignore(text(line.words[0], " of a ", section.kind));
      }
    }
  }

  void read_cosmology(const Section& section) {
    Cosmology& cosmology = model_.cosmology;
    const auto value = [&](const char* keyword, double otherwise) {
      return section.find(keyword) == nullptr ? otherwise : section.need(keyword).number(1);
    };
    cosmology = {value("h0", cosmology.h0), value("omegam", cosmology.omega_m)};
    if (!(cosmology.h0 > 0 && cosmology.omega_m > 0 && cosmology.omega_m <= 1)) {
      refuse(section.place, ": H0 must be positive, and omegaM between 0 and 1");
    }
    if (std::abs(value("omegax", 1 - cosmology.omega_m) + cosmology.omega_m - 1) > 1e-3 ||
        value("wx", -1) != -1 || value("wa", 0) != 0) {
      ignore("a cosmology that is curved or has w other than -1");
    }
  }

  LenstoolComponent& add(const Section& section, const char* type_keyword, const std::string& label,
                         MassModel model) {
    if (const Line& type = section.need(type_keyword); type.number(1) != 81) {
      refuse(type.place, ": ", type_keyword, ' ', type.words[1], " of ", section.kind, ' ',
             section.name, " is not modelled; only 81 (dPIE) is");
    }
    if (model_.components.size() >= limits::components) {
      refuse(file_.string(), ": it has more potentials than the limit of ", limits::components);
    }
    const double redshift = section.need("z_lens").number(1);
    if (redshift <= 0) {
      refuse(section.need("z_lens").place, ": z_lens must be positive");
    }
    std::string name = name_of(label);
    if (name.empty() || std::ranges::count(model_.components, name, &LenstoolComponent::name) > 0) {
      name = text('p', model_.components.size() + 1);
    }
    return model_.components.emplace_back(
        LenstoolComponent{name, std::move(model), redshift, {}, {}});
  }

  static std::string name_of(const std::string& label) {
    return joined(split(lower(label), ".=[]#;\"'"), "_");
  }

  LenstoolComponent& owner_of(const Section& limit) {
    const auto named =
        std::ranges::find(model_.components, name_of(limit.name), &LenstoolComponent::name);
    return named == model_.components.end() ? model_.components.back() : *named;
  }

  double unit_of(const Mapping& mapping, const LenstoolComponent& component) const {
    return mapping.in_kpc ? 1 / model_.cosmology.kpc_per_arcsecond(component.redshift) : 1;
  }

  void read_values(const Section& section, const std::vector<Mapping>& table,
                   LenstoolComponent& component) const {
    for (const Mapping& mapping : table) {
      const Line* line = section.find(mapping.keyword);
      if (line != nullptr &&
          (line->number(1) != 0 || !component.values.contains(mapping.parameter))) {
        component.values[mapping.parameter] = line->number(1) * unit_of(mapping, component);
      }
    }
  }

  /// "keyword flag a b": flag 0 is fixed, 1 is uniform between a and b, and 3 is normal.
  void read_ranges(const Section& section, const std::vector<Mapping>& table,
                   LenstoolComponent& component, bool sets_values) {
    for (const Mapping& mapping : table) {
      const Line* line = section.find(mapping.keyword);
      if (line == nullptr) {
        continue;
      }
      const double flag = line->number(1);
      const double unit = unit_of(mapping, component);
      if (sets_values) {
        component.values[mapping.parameter] =
            unit * (flag == 1 ? (line->number(2) + line->number(3)) / 2 : line->number(2));
      }
      if (flag == 1 || flag == 3) {
        component.priors[mapping.parameter] = {
            flag == 1 ? Prior::Kind::uniform : Prior::Kind::normal, unit * line->number(2),
            unit * line->number(3)};
      } else if (flag != 0) {
        ignore(text("the prior of type ", flag, " on ", mapping.keyword));
      }
    }
  }

  void read_potential(const Section& section) {
    read_values(section, potential_keywords,
                add(section, "profile", section.name, *find_mass_model("dpie")));
    note_others(section, {potential_keywords}, "profile z_lens mag");
  }

  void read_catalogue(const Section& section) {
    const Line& input = section.need("filein");
    if (input.words.size() < 3 || input.number(1) != 3) {
      refuse(input.place, ": only 'filein 3 FILE' is read, not other formats");
    }
    const fs::path path = file_.parent_path() / input.words[2];
    const ImageFrame no_image;
    const Words lines = read_lines(path, limits::table_bytes);
    LenstoolComponent& component =
        add(section, "type", section.kind + section.name,
            members_model(parse_catalogue(lines, path.string(), {no_image, reference_})));
    read_values(section, catalogue_values, component);
    read_ranges(section, catalogue_ranges, component, true);
    note_others(section, {catalogue_values, catalogue_ranges}, "filein type z_lens");
  }

  fs::path file_;
  LenstoolModel model_;
  std::optional<SkyPoint> reference_;
};

}  // namespace

LenstoolModel parse_lenstool(const Words& lines, const fs::path& file, Cosmology cosmology) {
  return Reader(file, cosmology).read(sections_of(lines, file.string()));
}

}  // namespace lenstile
