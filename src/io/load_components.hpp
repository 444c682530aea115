#pragma once

#include "io/config_values.hpp"
#include "lenstile/model/scene.hpp"

/// The sections that make up a model.
namespace lenstile {

/// A number, uniform(a, b), loguniform(a, b), normal(mean, sd), or another parameter's name.
Prior read_prior(const Config& config, const std::string& key);

/// Adds a model's parameters to the scene: from the config, else from `presets`, else by default.
void add_parameters(const Config& config, const std::string& section,
                    const std::vector<ParameterSpec>& specs,
                    const std::map<std::string, Prior>& presets, Scene& scene);

/// [source] or [source.NAME]. For a simulation each gets its truth and a complete grid.
void load_sources(const Config& config, const ImageFrame& frame, bool simulating, Scene& scene);

/// [lens.NAME] and [positions], after the sources. Unless `searching`, a Lenstool file's priors are
/// dropped.
void load_lenses(const Config& config, const ImageFrame& frame, bool searching, Scene& scene,
                 Warnings& warnings);

/// [light.NAME], after the observation. Unless `simulating`, a shape that is left out gets a prior.
void load_lights(const Config& config, bool simulating, Scene& scene);

}  // namespace lenstile
