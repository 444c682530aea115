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
      {"image.mask", Role::flags},    {"psf.file", Role::psf}};
  return roles.contains(key) ? std::optional(roles.at(key)) : std::nullopt;
}

bool is_in_image_file(const Config& config, const std::string& key) {
  std::error_code ignored;
  return config.names_file("image.file") &&
         fs::equivalent(FitsName::of(config.path("image.file")).file,
                        FitsName::of(config.path(key)).file, ignored);
}

std::string labelled(const fs::path& file, const FilePart& part) {
  return text(file.string(), '[', part.label, ']');
}

/// The HDU of image.file, if its file has several.
std::optional<FilePart> image_part(const Config& config) {
  if (!config.names_file("image.file")) {
    return std::nullopt;
  }
  const FitsName name = FitsName::of(config.path("image.file"));
  if (name.extension.empty()) {
    const std::vector<FilePart> parts = parts_for(config, "image.file");
    return parts.size() == 1 ? std::optional(parts.front()) : std::nullopt;
  }
  const Words cards = open_cube(config, "image.file").header.cards;
  const std::vector<HduEntry> hdus = list_images(name.file);
  const auto own = std::ranges::find_if(hdus, [&](const HduEntry& hdu) {
    return to_number(name.extension) ? to_number(name.extension) == hdu.number
                                     : hdu.header.cards == cards;
  });
  return own == hdus.end() ? std::nullopt : std::optional(parts_of(name.file)[own - hdus.begin()]);
}

/// What the image may be called by the file of one of its maps, the surest first.
Words band_names(const Config& config, const std::string& key) {
  Words names{config.given("image.band") ? config.word("image.band") : ""};
  if (key != "image.file" && config.names_file("image.file")) {
    const Cube image = open_cube(config, "image.file");
    names.insert(names.begin(), {band_in(image), image_part(config).value_or(FilePart()).band});
    names.push_back(
        image.header.word("FILTER").value_or(image.primary.word("FILTER").value_or("")));
  }
  std::erase(names, "");
  return names;
}

/// With none of the key's kind, those that do not say what they are. A PSF may be called an image.
std::vector<FilePart> of_kind(const Config& config, const std::string& key,
                              const std::vector<FilePart>& all) {
  const std::optional<Role> role = role_of_key(key);
  std::vector<FilePart> parts = role ? with_role(all, *role) : all;
  if (parts.empty() && !is_in_image_file(config, key)) {
    parts = with_role(all, Role::science);
    std::erase_if(parts, [&](const FilePart& part) { return part.is_stated && role != Role::psf; });
  }
  if (parts.empty()) {
    std::string advice;
    for (const char* other : {"image.noise", "image.variance", "image.weight"}) {
      const std::vector<FilePart> maps = with_role(all, role_of_key(other).value_or(Role::other));
      if (advice.empty() && !maps.empty() && role >= Role::noise && role <= Role::variance) {
        advice = text("give ", labels_of(maps), " as ", other, ", or ");
      }
    }
    config.fail(key, config.path(key).string(), " has no extension of that kind, but ",
                labels_of(all), "; ", advice, "name one in brackets after the file");
  }
  std::stable_partition(parts.begin(), parts.end(),
                        [](const FilePart& part) { return part.is_stated || part.label == "0"; });
  return parts;
}

/// Whether the first is the image, and the rest are extras that do not claim to be one.
bool has_one_image(const std::vector<FilePart>& parts) {
  const FilePart& first = parts.front();
  return (first.is_stated || (first.label == "0" && first.band.empty())) &&
         std::ranges::none_of(parts.begin() + 1, parts.end(), &FilePart::is_stated);
}

/// Some programs save one array twice.
bool are_copies(const fs::path& file, const std::vector<FilePart>& parts) {
  const Cube first = open_fits(labelled(file, parts.front()));
  const auto same = [](double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); };
  return std::ranges::all_of(parts.begin() + 1, parts.end(), [&](const FilePart& part) {
    const Cube other = open_fits(labelled(file, part));
    bool is_copy = !part.is_stated && other.size == first.size && first.planes.count() == 1 &&
                   other.planes.count() == 1;
    for (int y = 0; is_copy && y < first.size.ny; ++y) {
      const Rect row{0, y, first.size.nx, y + 1};
      is_copy = std::ranges::equal(first.read(row, 0).values, other.read(row, 0).values, same);
    }
    return is_copy;
  });
}

Cube open_whole(const Config& config, const std::string& key) {
  const auto setting = config.settings().find(key);
  if (setting != config.settings().end() && setting->second.array) {
    const std::shared_ptr<const Array>& array = setting->second.array;
    return cube_of(key, array->shape, {array, &array->values});
  }
  const std::vector<FilePart> parts = parts_for(config, key);
  if (parts.size() > 1 && !(key == "image.file" && has_one_image(parts)) &&
      !are_copies(config.path(key), parts)) {
    config.fail(key, config.path(key).string(),
                " has several, as for each band or CCD: ", labels_of(parts),
                "; say which, as in FILE[", parts.front().label, "]",
                role_of_key(key) && !parts.back().band.empty() ? ", or with image.band" : "");
  }
  const fs::path path = config.path(key);
  try {
    return open_fits(parts.empty() ? path : fs::path(labelled(path, parts.front())));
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
  const Words names = band_names(config, key);
  const std::string given = config.given("image.band") ? config.word("image.band") : "";
  const std::string band = bands.empty() || names.empty() ? given : names.front();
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
  if (!config.names_file(key) || !FitsName::of(config.path(key)).extension.empty()) {
    return {};
  }
  std::vector<FilePart> all;
  try {
    all = parts_of(config.path(key));
  } catch (const InputError& error) {
    config.fail(key, error.what());
  }
  if (all.size() < 2) {
    return {};
  }
  std::vector<FilePart> parts = of_kind(config, key, all);
  if (parts.size() == 1 || !role_of_key(key)) {
    return parts;
  }
  const bool has_bands =
      std::ranges::any_of(parts, [&](const FilePart& part) { return part.band != parts[0].band; });
  if (const Words names = has_bands ? band_names(config, key) : Words(); !names.empty()) {
    std::vector<FilePart> in_band;
    for (std::size_t k = 0; k < names.size() && in_band.empty(); ++k) {
      std::ranges::copy_if(parts, std::back_inserter(in_band),
                           [&](const FilePart& part) { return names_band(names[k], part.band); });
    }
    if (in_band.empty() &&
        !(key == "image.file" && has_one_image(parts) && parts[0].band.empty())) {
      config.fail(config.given("image.band") ? "image.band" : key, config.path(key).string(),
                  " has no such band as ", names.front(), ", but ", labels_of(parts));
    }
    parts = in_band.empty() ? parts : in_band;
  }
  if (parts.size() > 1 && key != "image.file" && is_in_image_file(config, key)) {
    const std::optional<FilePart> image = image_part(config);
    if (image && std::ranges::count(parts, image->version, &FilePart::version) == 1) {
      return {*std::ranges::find(parts, image->version, &FilePart::version)};
    }
  }
  return parts;
}

Cube open_cube(const Config& config, const std::string& key) {
  Cube cube = open_whole(config, key);
  const bool has_bands =
      key.starts_with("image.") || (key == "psf.file" && !plane_bands(cube).empty());
  if (cube.planes.count() > 1 && has_bands) {
    cube = plane_of(cube, plane_for(config, key, cube));
  }
  // One band's flags may serve another, and so may a PSF that is picked by its extension.
  const std::optional<Role> role = role_of_key(key);
  if (role && role != Role::science && role != Role::flags && !band_in(cube).empty() &&
      config.names_file(key) && config.names_file("image.file") &&
      (role != Role::psf || FitsName::of(config.path(key)).extension.empty())) {
    if (const std::string own = band_in(open_cube(config, "image.file"));
        !own.empty() && own != band_in(cube)) {
      config.fail(key, cube.name, " is of band ", band_in(cube), ", and the image of ", own);
    }
  }
  return cube;
}

}  // namespace lenstile
