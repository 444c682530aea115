#pragma once

#include "formats/tables/places.hpp"
#include "io/load_lenstool.hpp"

/// The [frame] section.
namespace lenstile {

/// `image` has no size if there is none. `images` are the rows of the list of multiple images.
ModelFrame load_model_frame(const Config& config, ImageFrame image, const LenstoolFiles& lenstool,
                            const std::vector<TableRow>& images, Warnings& warnings);

}  // namespace lenstile
