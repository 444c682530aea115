#include "io/config_values.hpp"

namespace lenstile {

Cube open_cube(const Config& config, const std::string& key) {
  const auto setting = config.settings().find(key);
  if (setting != config.settings().end() && setting->second.array) {
    const std::shared_ptr<const Array>& array = setting->second.array;
    return cube_of(key, array->shape, {array, &array->values});
  }
  const fs::path path = config.path(key);
  try {
    return open_fits(path);
  } catch (const InputError& error) {
    config.fail(key, error.what());
  }
}

std::string place_of(const Config& config, const std::string& key) {
  return text(config.settings().at(key).origin, ": ", key);
}

SkyPoint read_sky(const Config& config, const std::string& key) {
  const Words parts = split(config.word(key), " \t,");
  const std::optional<SkyPoint> sky =
      parts.size() == 2 ? parse_sky(parts[0], parts[1]) : std::nullopt;
  if (!sky) {
    config.fail(key, "'", config.word(key), "' is not RA DEC, in degrees or as h:m:s d:m:s");
  }
  return *sky;
}

}  // namespace lenstile
