#include "formats/lenstool/model.hpp"

#include <set>

#include "formats/lenstool/potential.hpp"
#include "lenstile/io/keys.hpp"

namespace lenstile {
namespace {

std::string key_name_of(const std::string& label) {
  return joined(split(lower(label), ".=[]#;\"'"), "_");
}

bool lists_galaxies(const ParSection& section) {
  return section.kind == "potfile" && section.number("filein").value_or(0) != 0;
}

/// The limit of each potential. Lenstool pairs them by their order, afresh after each potfile. A
/// file that it would not fit, for want of nlens_opt, is paired as it reads.
std::map<const ParSection*, const ParSection*> pair_limits(const std::vector<ParSection>& sections,
                                                           bool by_order, Warnings& warnings) {
  std::vector<const ParSection*> potentials;
  for (const ParSection& section : sections) {
    if (section.kind == "potential") {
      potentials.push_back(&section);
    }
  }
  std::map<const ParSection*, const ParSection*> limit_of;
  std::size_t passed = 0;
  std::size_t next = 0;
  for (const ParSection& section : sections) {
    passed += section.kind == "potential" ? 1 : 0;
    next = section.kind == "potfile" ? passed : next;
    if (section.kind != "limit") {
      continue;
    }
    if (passed == 0 || (by_order && next >= potentials.size())) {
      refuse(section.place, ": a limit must follow its potential, and each may have one");
    }
    // Two labels may differ only in case.
    const bool is_exact = std::ranges::count(potentials, section.name, &ParSection::name) > 0;
    const auto is_named = [&](const ParSection* potential) {
      return !section.name.empty() &&
             (is_exact ? potential->name == section.name
                       : key_name_of(potential->name) == key_name_of(section.name));
    };
    const auto named = std::ranges::find_if(potentials, is_named);
    const ParSection* last = potentials[passed - 1];
    const ParSection* meant = is_named(last) || named == potentials.end() ? last : *named;
    const ParSection* owner = by_order ? potentials[next++] : meant;
    if (owner != meant) {
      warnings.push_back(text(section.place, ": this limit frees the potential at ", owner->place,
                              " and not that at ", meant->place,
                              ", because Lenstool pairs them by their order"));
    }
    limit_of[owner] = &section;
  }
  return limit_of;
}

void note_other_sections(const std::vector<ParSection>& sections, LenstoolModel& model) {
  // These only say what Lenstool should draw or write, or are read elsewhere.
  static const Words harmless = split(
      "potential limit potfile runmode grid image cosmology cosmolimit source cline grande large "
      "champ field observ observation");
  for (const ParSection& section : sections) {
    if (std::ranges::count(harmless, section.kind) == 0) {
      model.warnings.push_back(
          text(section.place, ": the section ", section.kind.substr(0, 40), " is not read"));
    }
  }
  for (const ParLine& line : merged(sections, "cosmolimit").lines) {
    if (line.number(1) != 0) {
      model.fit_warnings.push_back(text(line.place, ": ", line.words[0], " is held fixed"));
    }
  }
}

void note_other_planes(LenstoolModel& model) {
  const auto depth = [&](const LenstoolComponent& component) {
    return std::abs(component.redshift - model.redshift());
  };
  if (const auto other = std::ranges::max_element(model.components, {}, depth);
      depth(*other) > 1e-3) {
    model.one_plane_warnings.push_back(
        text(other->place, ": this mass is at redshift ", other->redshift,
             ", but as in Lenstool 6.8 all deflections are added in one plane, "
             "at the first potential's ",
             model.redshift(), "; cosmology.planes = yes keeps them apart"));
  }
}

/// A halo round a galaxy may carry its magnitude too, but has a wide core or a free centre.
std::optional<ListedGalaxy> as_galaxy(const LenstoolComponent& component) {
  constexpr double widest_core = 1;
  const auto at = [&](const char* name) {
    return component.values.contains(name) ? component.values.at(name) : 0;
  };
  if (component.magnitude == 0 || component.model.name != "dpie" || at("core") > widest_core ||
      component.priors.contains("x") || component.priors.contains("y")) {
    return std::nullopt;
  }
  return ListedGalaxy{{at("x"), at("y")}, component.magnitude, component.place, true};
}

std::size_t count_of(const ParSection& grid, const char* keyword) {
  constexpr double no_limit = 1e9;
  return static_cast<std::size_t>(
      std::clamp(grid.number(keyword).value_or(no_limit), 0.0, no_limit));
}

}  // namespace

LenstoolModel read_lenstool_model(const std::vector<ParSection>& sections, const fs::path& file,
                                  std::optional<SkyPoint> reference, const Universe& universe) {
  LenstoolModel model;
  const ParContext context{file, reference, universe, model};
  const ParSection grid = merged(sections, "grid");
  const std::size_t most = count_of(grid, "nlens");
  const std::size_t free = count_of(grid, "nlens_opt");
  auto limit_of = pair_limits(sections, grid.find("nlens_opt") != nullptr, model.fit_warnings);

  std::set<std::string> names;
  const auto add = [&](LenstoolComponent component) {
    if (model.components.size() >= limits::components) {
      refuse(file.string(), ": it has more potentials than the limit of ", limits::components);
    }
    component.name = key_name_of(component.name);
    for (std::size_t n = model.components.size() + 1;
         component.name.empty() || !names.insert(component.name).second; ++n) {
      component.name = text('p', n);
    }
    if (const std::optional<ListedGalaxy> galaxy = as_galaxy(component)) {
      model.galaxies.push_back(*galaxy);
    }
    model.components.push_back(std::move(component));
  };
  std::size_t count = 0;
  for (const ParSection& section : sections) {
    if (section.kind == "potential" && ++count <= most) {
      const ParSection* limit = limit_of[&section];
      if (limit != nullptr && count > free) {
        model.fit_warnings.push_back(
            text(limit->place, ": this limit is not used, because nlens_opt is ", free));
      }
      add(read_potential(section, count > free ? nullptr : limit, context));
    } else if (lists_galaxies(section)) {
      Potfile potfile = read_potfile(section, most - std::min(count, most), context);
      count += potfile.rows;
      if (!potfile.component.members.empty()) {
        add(std::move(potfile.component));
      }
    }
  }
  if (count > most) {
    model.warnings.push_back(text(grid.need("nlens").place, ": nlens keeps only the first ", most,
                                  " of the ", count, " potentials and galaxies, as in Lenstool"));
  }
  if (model.components.empty()) {
    refuse(file.string(), ": it holds no potential", count > 0 ? " within nlens" : "");
  }
  refuse_repeats(model.galaxies);
  note_other_planes(model);
  note_other_sections(sections, model);
  return model;
}

}  // namespace lenstile
