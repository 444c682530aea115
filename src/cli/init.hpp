#pragma once

#include "lenstile/io/config.hpp"

namespace lenstile {

/// Writes a commented config for an image, named after it in the working directory, and returns its
/// path. `settings` are keys that the user gave; the noise and PSF are otherwise sought beside it.
fs::path write_starting_config(const fs::path& image, const Config& settings, bool overwrite);

}  // namespace lenstile
