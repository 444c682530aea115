#pragma once

#include "io/config_values.hpp"
#include "lenstile/blur/blur.hpp"

/// The [psf] section.
namespace lenstile {

/// Every PSF is read once, shared among the ranks, to check it. Collective.
PsfField load_psf(const Communicator& comm, const Config& config, const ImageFrame& frame,
                  Warnings& warnings);

/// `approximate` allows a small tolerance by default.
BlurOptions load_blur_options(const Config& config, bool approximate);

}  // namespace lenstile
