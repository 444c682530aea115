#pragma once

#include "formats/model_frame.hpp"
#include "formats/remarks.hpp"
#include "io/config_values.hpp"
#include "io/geometry.hpp"
#include "lenstile/model/scene.hpp"

/// The sections that make up a model.
namespace lenstile {

/// A number, uniform(a, b), loguniform(a, b), normal(mean, sd), a file of samples, or another
/// parameter's name.
Prior read_prior(const Config& config, const std::string& key);
/// The value, the mean, or the middle of the range.
double middle_of(const Prior& prior);

/// Adds a model's parameters to the scene: from the config, else from `presets`, else by default.
void add_parameters(const Config& config, const std::string& section,
                    const std::vector<ParameterSpec>& specs,
                    const std::map<std::string, Prior>& presets, Scene& scene);

/// The sections that are sources: [source], [source.NAME], or "source" if there is none.
Words source_sections(const Config& config);
/// After the observation. For a simulation each source gets its truth and a complete grid.
void load_sources(const Config& config, const ImageFrame& frame, bool simulating, Scene& scene,
                  Remarks& remarks);

/// After the sources. Only a search chooses anything but a grid unasked.
void choose_source_kind(const Config& config, bool searching, Scene& scene);

/// The galaxies of the catalogue that a section's `file` names, in the model's frame.
std::vector<Member> load_members(const Config& config, const std::string& section,
                                 const ModelFrame& frame, Remarks& remarks);

/// The deflection maps that a section names, placed in the model's frame.
MassModel load_map_model(const Config& config, const std::string& section, const ModelFrame& frame,
                         LensOrigin& origin, Warnings& warnings);
/// A map says nothing beyond its edge. So each must cover the listed images and the pixels that are
/// used, or the whole grid if that `is_traced`.
void require_maps_cover(const Config& config, const Geometry& geometry, const Scene& scene,
                        bool is_traced);

/// [light.NAME], after the exposures. Unless `simulating`, a shape that is left out gets a prior.
void load_lights(const Config& config, const ModelFrame& frame, bool simulating, Scene& scene,
                 Remarks& remarks);

}  // namespace lenstile
