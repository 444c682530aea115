#pragma once

#include "formats/remarks.hpp"
#include "formats/wcs.hpp"
#include "lenstile/blur/psf_field.hpp"
#include "lenstile/model/observation.hpp"

/// Pixels that are not what they seem.
namespace lenstile {

/// The shortest run of exact zeros that these data's noise would not make by chance. Zero if any
/// run may be data, as in counts of a few photons or an image with no noise. Collective.
int shortest_fill(const Communicator& comm, const Observation& observation);
/// With NaN for each zero in a run of that length, along a row or a column.
Raster without_fill(const Raster& data, int shortest);

/// Counts of pixels before a mask, and of those that it leaves.
struct Hidden {
  double all = 0;
  double left = 0;
  double bright = 0;
  double bright_left = 0;

  bool is_most_light() const { return bright >= 20 && bright_left < 0.2 * bright; }
};
Hidden hidden_by(const Pixels& open, const Pixels& masked);

/// `open` is the same pixels as `masked`, before the masks that `keys` names.
void warn_of_hidden_arcs(const Pixels& open, const Pixels& masked, const std::string& keys,
                         Remarks& remarks);

/// Of pixels that are far sharper than the PSF allows.
void warn_of_cosmic_rays(const Observation& observation, const PsfField& psf,
                         const ImageFrame& frame, Remarks& remarks);

}  // namespace lenstile
