#include "io/config_values.hpp"

namespace lenstile {

TableOptions table_options(const Config& config, const std::string& section) {
  TableOptions options{.key = section + ".columns"};
  for (const std::string& pair :
       split(config.given(options.key) ? config.word(options.key) : "", " \t,")) {
    const std::size_t colon = pair.find_first_of(":=");
    if (colon == std::string::npos || colon + 1 == pair.size()) {
      config.fail(options.key, "'", pair, "' is not ROLE:NAME, such as mag:F814W");
    }
    options.chosen[lower(pair.substr(0, colon))] = pair.substr(colon + 1);
  }
  return options;
}

std::string place_of(const Config& config, const std::string& key) {
  return text(config.settings().at(key).origin, ": ", config.as_written(key));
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
