#include "formats/tables/columns.hpp"

#include <algorithm>

#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

std::vector<Words> roles_of(const TableLayout& layout) {
  std::vector<Words> roles{
      split("x"),
      split("y"),
      split("x_image xwin_image xmodel_image xpeak_image"),
      split("y_image ywin_image ymodel_image ypeak_image"),
      split("ra alpha_j2000 alphawin_j2000 alphamodel_j2000 alphapeak_j2000 raj2000 _raj2000 "
            "ra_j2000 ra_icrs ra_deg radeg right_ascension alpha_sky x_world xwin_world"),
      split("dec delta_j2000 deltawin_j2000 deltamodel_j2000 deltapeak_j2000 dej2000 _dej2000 "
            "decj2000 dec_j2000 de_icrs dec_icrs dec_deg de_deg dedeg decdeg declination delta_sky "
            "y_world ywin_world")};
  for (const std::string& names : layout.roles) {
    roles.push_back(split(names));
  }
  return roles;
}

/// A role that the user chose takes the place of the other ways to say the same thing.
bool is_displaced(const std::string& role, const TableOptions& options) {
  static const std::vector<Words> ways{{"x y", "x_image y_image", "ra dec"},
                                       split("angle pa theta_world theta_image"),
                                       {"q", "a b", "elongation", "flattening", "ellipticity"}};
  const auto is_chosen = [&](const std::string& way) {
    return std::ranges::any_of(split(way), [&](auto& one) { return options.chosen.contains(one); });
  };
  return std::ranges::any_of(ways, [&](const Words& rivals) {
    const auto own = std::ranges::find_if(
        rivals, [&](const std::string& way) { return std::ranges::count(split(way), role) > 0; });
    return own != rivals.end() && !is_chosen(*own) && std::ranges::any_of(rivals, is_chosen);
  });
}

bool is_magnitude(const std::string& name) {
  const bool is_filter =
      name.size() >= 4 && (name[0] == 'f' || name[0] == 'm') &&
      std::ranges::all_of(name.substr(1, 3), [](char c) { return c >= '0' && c <= '9'; });
  const bool is_error = name.find("err") != std::string::npos || name.starts_with("e_");
  return !is_error && (name.starts_with("mag") || name.ends_with("mag") ||
                       (is_filter && name.size() <= 6 && name.find('_') == std::string::npos));
}

class RoleFinder {
 public:
  explicit RoleFinder(std::vector<Heading> headings) : columns{std::move(headings)} {
    for (const Heading& heading : columns.headings) {
      names_.push_back(lower(heading.name));
    }
  }

  /// Astropy writes a SkyCoord as NAME.ra and NAME.dec.
  bool take(const std::string& role, const std::string& name) {
    const auto found = std::ranges::find_if(names_, [&](const std::string& own) {
      return own == name || ((name == "ra" || name == "dec") && own.ends_with('.' + name));
    });
    if (found == names_.end() || columns.has(role)) {
      return false;
    }
    columns.places[role] = found - names_.begin();
    found->clear();
    return true;
  }

  Words magnitudes() const {
    Words found;
    std::ranges::copy_if(names_, std::back_inserter(found), is_magnitude);
    return found;
  }

  Columns columns;

 private:
  Words names_;
};

/// SExtractor's ELLIPTICITY is 1 − b/a, where Lenstool's is (a² − b²)/(a² + b²).
bool is_sextractors(const std::vector<Heading>& headings) {
  return std::ranges::any_of(headings, [](const Heading& heading) {
    const std::string name = lower(heading.name);
    return name.ends_with("_image") || name.ends_with("_world") || name.ends_with("_auto") ||
           name.starts_with("alpha") || name == "elongation";
  });
}

std::string flaw_of(const Columns& found, const TableLayout& layout, const TableOptions& options) {
  const auto advice = [&](const std::string& example) {
    const Words others = found.unused();
    return text(others.empty() ? "" : " (its other columns are " + joined(others, ", ") + ")",
                options.key.empty() ? "" : text("; say which with ", options.key, " = ", example));
  };
  if (!(found.has("x") && found.has("y")) && !(found.has("ra") && found.has("dec")) &&
      !(found.has("x_image") && found.has("y_image"))) {
    return "its header names no position: ra and dec, x and y in arcseconds, or x_image and "
           "y_image in pixels from 1" +
           advice("ra:NAME dec:NAME");
  }
  if (!layout.key_roles.empty() &&
      std::ranges::none_of(layout.key_roles, [&](auto& role) { return found.has(role); })) {
    return text("its header names no single ", joined(layout.key_roles, " or "),
                advice(layout.key_roles.front() + ":NAME"));
  }
  return "";
}

}  // namespace

Words Columns::unused() const {
  Words names;
  for (std::size_t i = 0; i < headings.size(); ++i) {
    if (!headings[i].name.empty() &&
        std::ranges::none_of(places, [&](const auto& place) { return place.second == i; })) {
      names.push_back(headings[i].name.substr(0, 40));
    }
  }
  return names;
}

Columns columns_of(std::vector<Heading> headings, const TableLayout& layout,
                   const TableOptions& options) {
  const std::vector<Words> roles = roles_of(layout);
  RoleFinder finder(std::move(headings));
  std::string flaw;
  for (const auto& [role, name] : options.chosen) {
    Words known(roles.size());
    std::ranges::transform(roles, known.begin(), [](const Words& names) { return names.front(); });
    if (std::ranges::count(known, role) == 0) {
      refuse(options.key, ": '", role, "' is not one of ", joined(known, ", "));
    }
    if (!finder.take(role, lower(name)) && lower(name) != "none") {
      flaw = text("it has no column ", name, ", which ", options.key, " names");
    }
  }
  if (is_sextractors(finder.columns.headings) && !is_displaced("flattening", options) &&
      std::ranges::count(layout.key_roles, "mag") > 0) {
    finder.take("flattening", "ellipticity");
  }
  for (const Words& names : roles) {
    if (!options.chosen.contains(names.front()) && !is_displaced(names.front(), options)) {
      for (const std::string& name : names) {
        finder.take(names.front(), name);
      }
    }
  }
  if (const Words magnitudes = finder.magnitudes();
      magnitudes.size() == 1 && std::ranges::count(layout.key_roles, "mag") > 0) {
    finder.take("mag", magnitudes.front());
  }
  // Nothing says whether such pixels count from zero or from one.
  if (finder.columns.has("x") && lower(finder.columns.heading("x").unit).starts_with("pix")) {
    finder.columns.places.erase("x");
    finder.columns.places.erase("y");
  }
  finder.columns.flaw = flaw.empty() ? flaw_of(finder.columns, layout, options) : flaw;
  return std::move(finder.columns);
}

}  // namespace lenstile
