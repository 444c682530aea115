#include <cmath>

#include "formats/flags.hpp"
#include "formats/regions.hpp"
#include "io/load_image.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

bool names_regions(const Config& config, const std::string& key) {
  const auto kind_of_file = [&] {
    std::error_code ignored;
    return fs::is_regular_file(config.path(key), ignored) && !is_fits(config.path(key)) ? "regions"
                                                                                        : "map";
  };
  return config.names_file(key) && shared_read(kind_of_file) == "regions";
}

/// A mosaic's regions may rightly lie outside a cut-out, but not all of them, nor outside the file.
void warn_of_idle_regions(const std::vector<Region>& regions, const ImageFrame& frame,
                          Remarks& remarks) {
  const bool any_is_used =
      std::ranges::any_of(regions, [&](const Region& one) { return one.covers_any(frame.cutout); });
  const auto is_idle = [&](const Region& one) {
    return !any_is_used || !one.covers_any(Rect::of(frame.file_size));
  };
  if (const auto first = std::ranges::find_if(regions, is_idle); first != regions.end()) {
    remarks.warn(first->place, ": this region covers no pixel (",
                 std::ranges::count_if(regions, is_idle), " of ", regions.size(),
                 " in all); check its coordinates and the unit of its size");
  }
}

Raster load_flags(const Config& config, const std::string& key, const ImageFrame& frame,
                  Remarks& remarks) {
  const Cube plane = open_cube(config, key);
  const FlagScheme scheme(
      plane, config.given("image.file") ? band_in(open_cube(config, "image.file")) : "");
  const bool is_chosen =
      config.given("image.flag_bits") && (key == "image.flags" || !config.given("image.flags"));
  FlagScheme::Bits bits = scheme.usual();
  try {
    bits = is_chosen ? scheme.choose(split(config.word("image.flag_bits"), " \t,")) : bits;
  } catch (const InputError& error) {
    config.fail("image.flag_bits", error.what());
  }
  if (is_chosen || key == "image.flags" || !scheme.observatory().empty()) {
    remarks.note(plane.name, ": pixels with ", scheme.describe(bits), " are left out",
                 is_chosen || scheme.observatory().empty()
                     ? ""
                     : ", as is usual for " + scheme.observatory(),
                 is_chosen ? "" : "; image.flag_bits chooses others");
  }
  return flagged(load_map(config, key, frame), bits);
}

Raster map_of_discs(const Vector& discs, const Grid& grid) {
  return {grid.size, [=](Rect rect) {
            Image map(rect.size());
            for (std::size_t i = 0; i < discs.size(); i += 3) {
              for_each_pixel(rect, [&](int x, int y) {
                const double apart =
                    std::hypot(grid.x_of(x) - discs[i], grid.y_of(y) - discs[i + 1]);
                map.values[rect.index(x, y)] += apart < discs[i + 2] ? 1 : 0;
              });
            }
            return map;
          }};
}

}  // namespace

std::optional<Vector> load_neighbours(const Config& config) {
  const std::string key = "image.neighbours";
  if (!config.given(key)) {
    return std::nullopt;
  }
  const Vector discs = lower(config.word(key)) == "none" ? Vector() : config.numbers(key, 3, 150);
  for (std::size_t i = 0; i < discs.size(); i += 3) {
    if (i + 2 >= discs.size() || !(discs[i + 2] > 0)) {
      config.fail(key, "each needs X, Y and a positive RADIUS");
    }
  }
  return discs;
}

Raster load_mask(const Config& config, const std::string& key, const ImageFrame& frame,
                 Remarks& remarks) {
  if (!names_regions(config, key)) {
    if (!FlagScheme(open_cube(config, key)).observatory().empty()) {
      config.fail(key, "it is a plane of flags, which marks bad pixels; give it as image.flags");
    }
    return load_map(config, key, frame);
  }
  const fs::path file = config.path(key);
  std::vector<Region> regions =
      parse_regions(read_lines(file, limits::table_bytes), file.string(), frame);
  warn_of_idle_regions(regions, frame, remarks);
  if (key == "image.exclude" && std::ranges::all_of(regions, &Region::excludes)) {
    remarks.note(file.string(),
                 ": every region is marked as excluded, so those are what is left out");
    for (Region& region : regions) {
      region.excludes = false;
    }
  }
  return map_of(std::move(regions), frame);
}

std::optional<Raster> load_exclusions(const Config& config, const ImageFrame& frame,
                                      Remarks& remarks) {
  std::vector<Raster> maps;
  const bool has_regions = config.given("image.exclude") && names_regions(config, "image.exclude");
  if (config.given("image.exclude")) {
    maps.push_back((has_regions ? load_mask : load_flags)(config, "image.exclude", frame, remarks));
  }
  if (config.given("image.flags")) {
    maps.push_back(load_flags(config, "image.flags", frame, remarks));
  } else if (config.given("image.flag_bits") && (maps.empty() || has_regions)) {
    config.fail("image.flag_bits", "it needs image.flags, the plane that holds them");
  }
  if (const Vector discs = load_neighbours(config).value_or(Vector()); !discs.empty()) {
    maps.push_back(map_of_discs(discs, frame.grid));
  }
  if (maps.empty()) {
    return std::nullopt;
  }
  return Raster{frame.grid.size, [maps](Rect rect) {
                  Image any(rect.size());
                  for (const Raster& map : maps) {
                    std::ranges::transform(any.values, map.read(rect).values, any.values.begin(),
                                           std::plus());
                  }
                  return any;
                }};
}

}  // namespace lenstile
