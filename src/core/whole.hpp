#pragma once

#include <algorithm>

namespace lenstile {

/// Towards zero. A place from a file may be anywhere, and this leaves room to add to it.
inline int whole_pixels(double place) { return static_cast<int>(std::clamp(place, -1e8, 1e8)); }

}  // namespace lenstile
