#pragma once

#include "formats/wcs.hpp"
#include "lenstile/io/config.hpp"

/// Values of keys that take a file format to read.
namespace lenstile {

/// The file or array that a key names.
Cube open_cube(const Config& config, const std::string& key);
/// "FILE:LINE: KEY", for a key that is set.
std::string place_of(const Config& config, const std::string& key);
SkyPoint read_sky(const Config& config, const std::string& key);

}  // namespace lenstile
