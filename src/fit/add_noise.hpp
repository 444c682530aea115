#pragma once

#include "lenstile/model/simulate.hpp"

namespace lenstile {

/// Each pixel's draw follows from the seed and its place alone.
void add_noise(Patch& image, const NoiseModel& noise);

}  // namespace lenstile
