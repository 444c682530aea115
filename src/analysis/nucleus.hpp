#pragma once

#include "likelihood/points/point_sources.hpp"

namespace lenstile {

/// A lens galaxy's nucleus can pass for a point. It lies amid the images, and is fainter.
void drop_nucleus(std::vector<Sighting>& found);

}  // namespace lenstile
