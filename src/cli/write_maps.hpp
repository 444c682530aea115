#pragma once

#include "cli/run.hpp"
#include "io/maps.hpp"

namespace lenstile {

/// Of the maps of one lens, at every redshift. The tag follows each stem.
Words lens_map_names(const Config& config, const std::string& tag = "");
Words curve_names(const Config& config);

/// Deflection, convergence, shear and magnification, and in one plane the potential. With no tag
/// the critical curves and caustics are written too. Collective.
void write_maps(CommandRun& run, const Scene& scene, ConstValues point, const MapSource& source,
                const std::string& tag = "");

}  // namespace lenstile
