#include "io/maps.hpp"

#include <iomanip>

#include "io/geometry.hpp"
#include "io/load_components.hpp"
#include "likelihood/scene_planes.hpp"

namespace lenstile {
namespace {

constexpr const char* maps_key = "maps.redshift";

/// Empty unless the key is given.
Vector listed_redshifts(const Config& config) {
  constexpr std::size_t most = 100;
  constexpr double highest = 2000;
  Vector redshifts;
  for (const std::string& word :
       split(config.given(maps_key) ? replaced(lower(config.word(maps_key)), ", ", " ") : "")) {
    const double redshift = word == "inf" ? HUGE_VAL : to_number(word).value_or(0);
    if (redshift <= 0 || (redshift > highest && word != "inf")) {
      config.fail(maps_key, "'", word, "' is neither inf nor a redshift of up to ", highest,
                  "; put spaces between several");
    }
    if (std::ranges::count(redshifts, redshift) > 0) {
      config.fail(maps_key, word, " is listed twice");
    }
    redshifts.push_back(redshift);
    if (redshifts.size() > most) {
      config.fail(maps_key, "it is past the limit of ", most, " redshifts");
    }
  }
  return redshifts;
}

Words suffixes_of(const Vector& redshifts, std::size_t k) {
  Words suffixes(k == 0 ? 1 : 0);
  if (redshifts.size() > 1) {
    suffixes.push_back(std::isinf(redshifts[k]) ? "_zinf" : "_z" + exact(redshifts[k]));
  }
  return suffixes;
}

/// Without [maps], the one that names the maps' source. One that overrides the file comes first.
std::optional<std::string> implied_key(const Config& config) {
  Words keys{"positions.reference_redshift", "source.redshift",
             source_sections(config).front() + ".redshift"};
  std::erase_if(keys, [&](const std::string& key) { return !config.given(key); });
  std::stable_partition(keys.begin(), keys.end(), [&](const std::string& key) {
    return config.settings().at(key).origin.find(':') == std::string::npos;
  });
  return keys.empty() ? std::nullopt : std::optional(keys.front());
}

Depth depth_at(const Config& config, const Job& job, const std::string& key, double redshift) {
  const double reference = job.geometry->reference_redshift;
  if (redshift == reference || job.scene.lenses.empty()) {
    return {.redshift = redshift};
  }
  if (reference == 0) {
    config.fail(key, "give source.redshift too, for the source to which the lens's angles refer");
  }
  if (!job.scene.planes) {
    config.fail(key, "to go from the source at ", reference,
                " to another, the lens needs a redshift before both");
  }
  const ScenePlanes& planes = *job.scene.planes;
  if (const double nearest = planes.planes.front().redshift; redshift <= nearest) {
    config.fail(key, redshift, " is not behind the lens, at ", nearest);
  }
  return {.scale = planes.weight(planes.main, redshift), .redshift = redshift};
}

}  // namespace

std::vector<MapSource> load_map_sources(const Config& config, const Job& job) {
  const Vector redshifts = listed_redshifts(config);
  if (redshifts.empty()) {
    const std::optional<std::string> key = implied_key(config);
    return {{key ? depth_at(config, job, *key, config.number(*key))
                 : Depth{.redshift = job.geometry->reference_redshift},
             {""}}};
  }
  std::vector<MapSource> sources;
  sources.reserve(redshifts.size());
  for (std::size_t k = 0; k < redshifts.size(); ++k) {
    sources.push_back({depth_at(config, job, maps_key, redshifts[k]), suffixes_of(redshifts, k)});
  }
  return sources;
}

Words map_file_names(const Config& config, const Words& stems, const char* extension) {
  const Vector redshifts = listed_redshifts(config);
  Words names;
  for (std::size_t k = 0; k < std::max<std::size_t>(redshifts.size(), 1); ++k) {
    for (const std::string& suffix : suffixes_of(redshifts, k)) {
      for (const std::string& stem : stems) {
        names.push_back(text(stem, suffix, extension));
      }
    }
  }
  return names;
}

std::string regions_text(const Job& job, std::span<const Segment> lines, const char* colour) {
  const ModelFrame& frame = job.geometry->frame;
  const Grid& grid = job.frame->grid;
  const auto place = [&](Point at) {
    if (frame.on_sky()) {
      const SkyPoint sky = frame.sky_of(at);
      return text(std::fixed, std::setprecision(8), sky.ra, ',', sky.dec);
    }
    const Point on_grid = job.scene.first().to_grid(at);
    return text(grid.column_of(on_grid.x) + 1, ',', grid.row_of(on_grid.y) + 1);
  };
  std::string all =
      text(regions_heading, "\nglobal color=", colour, frame.on_sky() ? "\nicrs\n" : "\nimage\n");
  for (const auto& [from, to] : lines) {
    all += text("line(", place(from), ',', place(to), ")\n");
  }
  return all;
}

void describe_map(Header& header, const Job& job, const MapSource& source) {
  const Universe& universe = job.geometry->universe;
  const double redshift = source.depth.redshift;
  if (std::isinf(redshift)) {
    header.set("ZSOURCE", "inf", "the map is for D_ls / D_s = 1");
  } else if (redshift > 0) {
    header.set("ZSOURCE", redshift, "redshift of the source");
  }
  if (const auto& planes = job.scene.planes) {
    const double lens = planes->planes[planes->main].redshift;
    header.set("ZLENS", lens, "redshift of the main lens");
    header.set("DLS_DS", redshift > lens ? universe.distance_ratio(lens, redshift) : 0.0,
               "D_ls / D_s of the main lens");
  }
  header.set("H0", universe.h0, "[km/s/Mpc]");
  header.set("OMEGA_M", universe.omega_m, "density of matter");
  header.set("OMEGA_K", universe.omega_k, "density of curvature");
  header.set("W0", universe.w0, "dark energy has w = W0 + WA z / (1 + z)");
  header.set("WA", universe.wa);
}

}  // namespace lenstile
