#include "io/load_lenstool.hpp"

#include "io/load_components.hpp"

namespace lenstile {
namespace {

std::string description_of(const Universe& universe) {
  return text("H0 = ", universe.h0, ", omega_m = ", universe.omega_m,
              universe.omega_k == 0 ? "" : text(", omega_x = ", universe.omega_x()),
              universe.w0 == -1 && universe.wa == 0
                  ? ""
                  : text(", w0 = ", universe.w0, ", wa = ", universe.wa));
}

Universe choose_universe(const Config& config, const std::vector<LenstoolFile>& files,
                         Warnings& warnings) {
  const Universe configured{middle_of(read_prior(config, "cosmology.h0")),
                            config.number("cosmology.omega_m"), config.number("cosmology.omega_k"),
                            config.number("cosmology.w0"), config.number("cosmology.wa")};
  if (!(configured.h0 > 0)) {
    config.fail("cosmology.h0", "it must be a positive number or a prior");
  }
  if (const double ratio = configured.distance_ratio(0.5, 1000); !(ratio > 0 && ratio < 2)) {
    config.fail("cosmology.omega_k", "a universe of these densities has no big bang");
  }
  const bool has_h0 = config.given("cosmology.h0");
  const bool has_matter =
      std::ranges::any_of(split("omega_m omega_k w0 wa"),
                          [&](const std::string& key) { return config.given("cosmology." + key); });
  const auto first = std::ranges::find_if(
      files, [](const LenstoolFile& file) { return file.settings.universe.has_value(); });
  if (first == files.end()) {
    if (files.empty() || has_h0 || has_matter) {
      return configured;
    }
    warnings.push_back(text(files.front().path.string(), " has no cosmology, so Lenstool's ",
                            description_of(lenstool_universe),
                            " is used; [cosmology] gives another"));
    return lenstool_universe;
  }
  Universe chosen = has_matter ? configured : *first->settings.universe;
  chosen.h0 = has_h0 ? configured.h0 : first->settings.universe->h0;
  for (const LenstoolFile& file : files) {
    if (file.settings.universe.value_or(chosen) != chosen) {
      warnings.push_back(text("the cosmology ", description_of(chosen), " of ",
                              has_h0 || has_matter ? "[cosmology]" : first->path.string(),
                              " is used, and not the ", description_of(*file.settings.universe),
                              " of ", file.path.string()));
    }
  }
  if (chosen.omega_k != 0 && std::abs(chosen.omega_x()) < 1e-9) {
    warnings.push_back(text("the cosmology of ", first->path.string(),
                            " has no omegaX, so as in Lenstool the universe is open, with no dark "
                            "energy; cosmology.omega_m makes it flat"));
  }
  return chosen;
}

}  // namespace

std::optional<SkyPoint> LenstoolFiles::reference() const {
  for (const LenstoolFile& file : files) {
    if (file.settings.reference) {
      return file.settings.reference;
    }
  }
  return std::nullopt;
}

const LenstoolFile* LenstoolFiles::constraining() const {
  const auto found = std::ranges::find(files, true, &LenstoolFile::constraints);
  return found == files.end() ? nullptr : &*found;
}

LenstoolFiles load_lenstool_files(const Config& config, Warnings& warnings) {
  LenstoolFiles loaded;
  std::vector<std::vector<ParSection>> contents;
  for (const std::string& section : config.sections("lens")) {
    const std::string key = section + ".constraints";
    const bool constraints = config.flag(key);
    if (lower(config.word(section + ".model")) != "lenstool") {
      if (constraints) {
        config.fail(key, "it needs model = lenstool; other lenses take images from [positions]");
      }
      continue;
    }
    if (constraints && loaded.constraining() != nullptr) {
      config.fail(key, "only one file may give them, and [", loaded.constraining()->section,
                  "] does");
    }
    const fs::path path = config.path(section + ".file");
    contents.push_back(parse_par_sections(read_lines(path, limits::table_bytes), path.string()));
    loaded.files.push_back(
        {section, path, read_lenstool_settings(contents.back(), path), {}, constraints});
  }
  loaded.universe = choose_universe(config, loaded.files, warnings);
  for (std::size_t i = 0; i < contents.size(); ++i) {
    LenstoolFile& file = loaded.files[i];
    file.model =
        read_lenstool_model(contents[i], file.path, file.settings.reference, loaded.universe);
  }
  return loaded;
}

}  // namespace lenstile
