#pragma once

#include "lenstile/model/scene.hpp"

namespace lenstile {

/// The weighted mean of some exposures, on the used pixels of the first, as they are pointed at
/// `point`. Each is interpolated bilinearly, and brought to the first's sky level. That blurs it a
/// little and correlates its noise, so it is only fit for a search.
Observation stacked(const Scene& scene, std::span<const Exposure> exposures, ConstValues point);

}  // namespace lenstile
