#pragma once

#include "fit/missing_mass.hpp"
#include "io/summary.hpp"

/// The [missing_mass] section, and the file in which a fit leaves its best.
namespace lenstile {

inline constexpr const char* missing_mass_name = "missing_mass.h5";

/// Adds the mass of any file that the config names.
void load_missing_mass(const Config& config, Scene& scene);

/// Of a state that has some.
void write_missing_mass(const fs::path& file, const Scene& scene, const FitState& state);
/// Its sizes, or null.
void add_missing_mass(Summary& summary, const Scene& scene, const FitState& state);

}  // namespace lenstile
