#pragma once

#include "cli/init/draft.hpp"
#include "formats/wcs.hpp"

namespace lenstile {

/// Writes a commented config for images or a Lenstool file, named after the first in the working
/// directory. `settings` are keys that the user gave. Returns what there is to say of it.
Draft write_starting_config(const std::vector<fs::path>& inputs, const Config& settings,
                            bool overwrite);

/// Settles which image of image.file is meant.
void suggest_image(Draft& draft);
/// That, and its scale, noise, flags and PSF. Refuses an image with no scale or no PSF.
ImageFrame suggest_inputs(Draft& draft);
/// Whether there are several files, or image.band asks for several bands.
bool asks_for_several(const std::vector<fs::path>& inputs, const Config& settings);
/// A named section for each of those, and the galaxy of the first.
void suggest_several(Draft& draft, const std::vector<fs::path>& inputs);
/// The mask, the lens and its light.
void suggest_galaxy(Draft& draft, const ImageFrame& frame);
void suggest_cluster(Draft& draft, const fs::path& par);
/// Of the galaxy nearest the mask's centre, in arcseconds on the image's grid.
std::optional<Point> galaxy_place(const Config& config, const ImageFrame& frame);

}  // namespace lenstile
