#include "formats/catalogue.hpp"
#include "formats/lenstool/potential.hpp"

namespace lenstile {
namespace {

constexpr double lenstool_mag0 = 17;

/// The rows that Lenstool would read.
std::vector<TableRow> potfile_rows(const ParSection& section, const ParContext& context) {
  const ParLine& input = section.need("filein");
  if (input.words.size() < 3 || (input.number(1) != 1 && input.number(1) != 3)) {
    refuse(input.place, ": only 'filein 1 FILE' and 'filein 3 FILE' are read, not other formats");
  }
  const std::string name = (context.file.parent_path() / input.words[2]).string();
  Warnings& warnings = context.model.warnings;
  std::vector<TableRow> rows = read_catalogue(name, {.in_arcseconds = input.number(1) == 1});
  if (const TableRow& first = rows.front();
      context.reference && !first.has_header && !first.origin && first.has("x")) {
    const std::optional<SkyPoint> sky = parse_sky(first.cell("x"), first.cell("y"));
    if (sky && separation(*sky, *context.reference) < widest_field / 5) {
      warnings.push_back(text(name,
                              " is read as RA and Dec, which it seems to hold; under 'filein "
                              "1' Lenstool would take them for arcseconds"));
      rows = read_catalogue(name);
    }
  }
  const auto is_short = [](const TableRow& row) { return !row.has_header && row.cells.size() < 8; };
  if (std::ranges::all_of(rows, is_short)) {
    refuse(name,
           ": Lenstool would skip every row, as none has the eight columns id, RA, Dec, a, b, "
           "angle, magnitude and luminosity");
  }
  if (const auto first = std::ranges::find_if(rows, is_short); first != rows.end()) {
    warnings.push_back(text(first->place,
                            ": a row of fewer than eight columns is skipped, as in "
                            "Lenstool (",
                            std::ranges::count_if(rows, is_short), " in all)"));
    std::erase_if(rows, is_short);
  }
  return rows;
}

void read_scaling(const ParSection& section, LenstoolComponent& component,
                  const ParContext& context) {
  const double kpc = context.universe.kpc_per_arcsecond(component.redshift);
  const auto read_range = [&](const char* keyword, const char* parameter, double unit) {
    const ParLine* line = section.find(keyword);
    if (line == nullptr) {
      return false;
    }
    component.values[parameter] = line->number(2) / unit;
    if (const std::optional<Prior> prior = read_lenstool_prior(*line, 1); !prior) {
      context.model.fit_warnings.push_back(
          text(line->place, ": ", keyword,
               " is held fixed, because only ranges of type 1 (uniform) and 3 (normal) are read"));
    } else if (prior->kind != Prior::Kind::fixed) {
      component.priors[parameter] = {prior->kind, prior->a / unit, prior->b / unit};
    }
    return true;
  };
  read_range("sigma", "v_disp", 1);
  read_range("slope", "cut_slope", 1);
  read_range("vdslope", "v_disp_slope", 1);
  // Here, unlike in a potential, Lenstool prefers arcseconds to kiloparsecs.
  if (!read_range("cut", "cut", 1)) {
    read_range("cutkpc", "cut", kpc);
  } else if (const ParLine* unused = section.find("cutkpc")) {
    context.model.warnings.push_back(
        text(unused->place, ": cutkpc is passed over for cut, as in Lenstool"));
  }
  component.values["core"] =
      section.number("core").value_or(section.number("corekpc").value_or(0) / kpc);
  component.values["mag0"] = section.number("mag0").value_or(lenstool_mag0);
  if (!section.number("mag0")) {
    context.model.warnings.push_back(text(
        section.place, ": this potfile has no mag0, so Lenstool's ", lenstool_mag0, " is used"));
  }
  const Words known = split("filein type z_lens sigma slope vdslope cut cutkpc core corekpc mag0");
  for (const ParLine& line : section.lines) {
    if (std::ranges::count(known, line.words[0]) == 0 && line.words.size() > 1 &&
        to_number(line.words[1]) != 0) {
      context.model.warnings.push_back(
          text(line.place, ": ", line.words[0], " of a potfile is not modelled"));
    }
  }
}

}  // namespace

Potfile read_potfile(const ParSection& section, std::size_t room, const ParContext& context) {
  if (section.number("type").value_or(81) != 81) {
    const ParLine& type = section.need("type");
    refuse(type.place, ": type ", type.words[1],
           " of a potfile is not modelled; only 81 (dPIE) is");
  }
  LenstoolComponent component{"potfile" + section.name, section.place, members_model({}),
                              lens_redshift_of(section)};
  read_scaling(section, component, context);
  std::vector<TableRow> rows = potfile_rows(section, context);
  const std::size_t listed = rows.size();
  rows.resize(std::min(listed, room));
  const auto is_massless = [](const TableRow& row) { return row.number("mag") == 0; };
  if (const auto first = std::ranges::find_if(rows, is_massless); first != rows.end()) {
    context.model.warnings.push_back(
        text(first->place, ": a galaxy of magnitude 0 is skipped, as Lenstool gives it no mass (",
             std::ranges::count_if(rows, is_massless), " in all)"));
    std::erase_if(rows, is_massless);
  }
  ModelFrame own;
  if (context.reference) {
    own.projection = {*context.reference, SkyProjection::Kind::lenstool};
  } else if (!rows.empty() && !rows.front().has("x")) {
    refuse(section.place, ": galaxies in RA and Dec need a reference in the runmode section");
  }
  refuse_impossible_magnitude(rows);
  component.members = members_of(rows, own);
  std::ranges::move(listed_galaxies(rows, component.members),
                    std::back_inserter(context.model.galaxies));
  return {std::move(component), listed};
}

}  // namespace lenstile
