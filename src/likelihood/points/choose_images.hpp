#pragma once

#include "likelihood/points/point_sources.hpp"

namespace lenstile {

/// Of an exposure's sharp peaks, the four or the two that a galaxy would make of one point,
/// brightest first. The rest are its nucleus, knots of the host, and stars. A peak may be split
/// into a close pair. There are fewer if the data show no two points.
std::vector<Sighting> choose_images(const Exposure& exposure, Interpolation interpolation);

}  // namespace lenstile
