#pragma once

#include "formats/sky.hpp"
#include "io/summary.hpp"

/// Results as they lie on the sky.
namespace lenstile {

/// Of a point in the model's frame. Empty if the frame is not on the sky.
std::optional<SkyPoint> sky_of(const Job& job, Point at);

/// Under `sky`: the frame's origin, and the RA, Dec and position angle of each lens and light. It
/// adds nothing if the frame is not on the sky.
void add_sky(Summary& summary, const Job& job, ConstValues point);

}  // namespace lenstile
