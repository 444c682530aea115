#pragma once

#include "lenstile/io/config.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// Of the grids whose size is given.
double given_source_pixels(const Scene& scene);

/// Refuses a scene that would not fit on some node, if each `group_size` ranks hold one copy of it.
/// Collective.
void check_memory(const Communicator& comm, const Config& config, const Scene& scene,
                  int group_size);

}  // namespace lenstile
