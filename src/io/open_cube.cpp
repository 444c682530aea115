// Which image of a file a key means.

#include <cmath>

#include "formats/contents.hpp"
#include "io/config_values.hpp"

namespace lenstile {
namespace {

std::optional<Role> role_of_key(const std::string& key) {
  static const std::map<std::string, Role> roles{
      {"image.file", Role::science},  {"image.noise", Role::noise},
      {"image.weight", Role::weight}, {"image.variance", Role::variance},
      {"image.flags", Role::flags},   {"image.exclude", Role::flags},
      {"psf.file", Role::psf}};
  return roles.contains(key) ? std::optional(roles.at(key)) : std::nullopt;
}

Cube open_whole(const Config& config, const std::string& key) {
  const auto setting = config.settings().find(key);
  if (setting != config.settings().end() && setting->second.array) {
    const std::shared_ptr<const Array>& array = setting->second.array;
    return cube_of(key, array->shape, {array, &array->values});
  }
  const std::vector<FilePart> parts = parts_for(config, key);
  if (parts.size() > 1 && key != "image.file") {
    config.fail(key, config.path(key).string(), " has one for each band or CCD: ", labels_of(parts),
                "; say which, as in FILE[", parts.front().label, "]");
  }
  const fs::path path = config.path(key);
  try {
    return open_fits(parts.empty() ? path
                                   : fs::path(text(path.string(), '[', parts.front().label, ']')));
  } catch (const InputError& error) {
    config.fail(key, error.what());
  }
}

int plane_for(const Config& config, const std::string& key, const Cube& cube) {
  Words bands = plane_bands(cube);
  // A cube of weights may leave the names to its image's.
  if (bands.empty() && key != "image.file" && config.given("image.file")) {
    const Cube image = open_whole(config, "image.file");
    bands = image.planes == cube.planes ? plane_bands(image) : Words();
  }
  const std::string band = config.given("image.band") ? config.word("image.band") : "";
  const auto named =
      std::ranges::find_if(bands, [&](const std::string& one) { return names_band(band, one); });
  const auto count = static_cast<double>(cube.planes.count());
  const double number = named != bands.end() ? static_cast<double>(named - bands.begin() + 1)
                                             : to_number(band).value_or(0);
  if (number < 1 || number > count || number != std::floor(number)) {
    config.fail(band.empty() ? key : "image.band", cube.name, " is a cube of ", count,
                " planes, and one image is needed; pick it with image.band = ",
                bands.empty() ? "" : joined(bands, ", ") + " or ", "a number from 1 to ", count);
  }
  return static_cast<int>(number) - 1;
}

}  // namespace

std::vector<FilePart> parts_for(const Config& config, const std::string& key) {
  const std::optional<Role> role = role_of_key(key);
  if (!role || !config.names_file(key) || !FitsName::of(config.path(key)).extension.empty()) {
    return {};
  }
  std::vector<FilePart> all;
  try {
    all = parts_of(config.path(key));
  } catch (const InputError& error) {
    config.fail(key, error.what());
  }
  const std::vector<FilePart> parts = with_role(all, *role);
  const bool has_bands =
      std::ranges::any_of(parts, [&](const FilePart& part) { return part.band != parts[0].band; });
  if (!has_bands || !config.given("image.band")) {
    return all.size() > 1 ? parts : std::vector<FilePart>();
  }
  std::vector<FilePart> in_band;
  std::ranges::copy_if(parts, std::back_inserter(in_band), [&](const FilePart& part) {
    return names_band(config.word("image.band"), part.band);
  });
  if (in_band.empty()) {
    config.fail("image.band", config.path(key).string(), " has no such band, but ",
                labels_of(parts));
  }
  return in_band;
}

Cube open_cube(const Config& config, const std::string& key) {
  Cube cube = open_whole(config, key);
  const bool has_bands =
      key.starts_with("image.") || (key == "psf.file" && !plane_bands(cube).empty());
  return cube.planes.count() > 1 && has_bands ? plane_of(cube, plane_for(config, key, cube)) : cube;
}

}  // namespace lenstile
