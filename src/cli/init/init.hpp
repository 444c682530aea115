#pragma once

#include "cli/init/draft.hpp"
#include "formats/wcs.hpp"

namespace lenstile {

/// Writes a commented config for an image or a Lenstool file, named after it in the working
/// directory. `settings` are keys that the user gave. Returns what there is to say of it.
Draft write_starting_config(const fs::path& input, const Config& settings, bool overwrite);

/// Settles which image of image.file is meant, and finds its scale, noise, flags and PSF.
ImageFrame suggest_inputs(Draft& draft);
/// The mask, the lens and its light.
void suggest_galaxy(Draft& draft, const ImageFrame& frame);
void suggest_cluster(Draft& draft, const fs::path& par);

}  // namespace lenstile
