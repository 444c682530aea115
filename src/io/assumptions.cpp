#include "io/assumptions.hpp"

#include <nlohmann/json.hpp>

namespace lenstile {
namespace {

/// As a config would give it.
std::string written(const Prior& prior) {
  static const std::array names{"", "uniform", "loguniform", "normal"};
  return !prior.target.empty() ? prior.target
                               : text(names.at(static_cast<std::size_t>(prior.kind)), '(', prior.a,
                                      ", ", prior.b, ')');
}

}  // namespace

void add_assumptions(Summary& summary, const Config& config, const Scene& scene) {
  auto given = nlohmann::ordered_json::object();
  for (const auto& [key, setting] : config.settings()) {
    given[key] = setting.array            ? "an array"
                 : config.names_file(key) ? config.path(key).lexically_normal().string()
                                          : setting.value;
  }
  summary.set_json("assumed.config", given);

  auto priors = nlohmann::ordered_json::object();
  for (const auto& [section, entries] : scene.parameters.sections()) {
    for (const Parameters::Entry& entry : entries) {
      if (entry.prior.kind != Prior::Kind::fixed) {
        priors[text(section, '.', entry.spec.name)] = written(entry.prior);
      }
    }
  }
  summary.set_json("assumed.priors", priors);

  auto lights = nlohmann::ordered_json::object();
  for (const auto& [section, model] : scene.first().lights) {
    lights[section] = model.name;
  }
  summary.set_json("assumed.lights", lights);
  if (scene.has_pixels()) {
    static const std::array kinds{"grid", "adaptive", "sersic"};
    summary.set_text("assumed.source",
                     scene.has_tied_sources() || scene.sources.empty()
                         ? "tied"
                         : kinds.at(static_cast<std::size_t>(scene.sources.front().kind)));
  }
  if (scene.first().psf.at) {
    summary.set_json("assumed.psf_tiles", {scene.first().psf.tiles.nx, scene.first().psf.tiles.ny});
    summary.set_json("assumed.psf_size",
                     {scene.first().psf.kernel.nx, scene.first().psf.kernel.ny});
  }
}

}  // namespace lenstile
