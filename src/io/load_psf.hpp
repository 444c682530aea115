#pragma once

#include "formats/remarks.hpp"
#include "io/config_values.hpp"
#include "lenstile/blur/blur.hpp"

/// The [psf] section.
namespace lenstile {

struct StarReport;

struct LoadedPsf {
  PsfField field;
  /// Whether it is as a star shows it, with the pixel's own width in it.
  bool includes_pixel = false;
  /// As in Scene.
  std::function<PsfField(Point offset)> shifted = {};
  bool is_of_stars = false;
  /// On the root.
  std::shared_ptr<const StarReport> stars = {};
  /// As in Exposure.
  Image noise = {};
};

/// Every PSF is read once, shared among the ranks, to check it. Collective.
LoadedPsf load_psf(const Communicator& comm, const Config& config, const ImageFrame& frame,
                   Remarks& remarks);

/// `approximate` allows a small tolerance by default.
BlurOptions load_blur_options(const Config& config, bool approximate);

}  // namespace lenstile
