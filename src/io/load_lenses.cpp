#include <utility>

#include "formats/lenstool.hpp"
#include "io/load_components.hpp"

namespace lenstile {
namespace {

MassModel load_map_model(const Config& config, const std::string& section) {
  const Cube x = open_cube(config, section + ".alpha_x");
  const Cube y = open_cube(config, section + ".alpha_y");
  if (x.size != y.size) {
    config.fail(section + ".alpha_y", y.name, " has the shape ", y.size, ", but ", x.name, " has ",
                x.size);
  }
  const std::string scale_key = section + ".pixel_scale";
  const std::optional<double> pixel_scale =
      config.given(scale_key) ? config.number(scale_key) : Wcs(x.header, x.name).pixel_scale();
  if (!pixel_scale) {
    config.fail(scale_key, "it is needed, because ", x.name, " has no WCS to take it from");
  }
  DeflectionMap map{read_finite_image(x), read_finite_image(y), *pixel_scale};
  if (config.choice<int>(section + ".units") == 1) {
    scale(map.alpha_x.values, *pixel_scale);
    scale(map.alpha_y.values, *pixel_scale);
  }
  return map_model(std::move(map));
}

class LensLoader {
 public:
  LensLoader(const Config& config, const ImageFrame& frame, bool searching, Scene& scene,
             Warnings& warnings)
      : config_(config),
        frame_(frame),
        searching_(searching),
        scene_(scene),
        warnings_(warnings),
        cosmology_{config.number("cosmology.h0"), config.number("cosmology.omega_m")},
        reference_key_(config.given("source.redshift")
                           ? "source.redshift"
                           : scene.sources.front().section + ".redshift") {}

  void load(const std::string& section) {
    const std::string key = section + ".model";
    const std::string name = lower(config_.word(key));
    if (name == "lenstool") {
      return load_lenstool(section);
    }
    const MassModel* known = find_mass_model(name);
    if (known == nullptr) {
      Words names{"lenstool"};
      for (const MassModel& model : mass_models()) {
        names.push_back(model.name);
      }
      config_.fail(key, "'", name, "' is not one of ", joined(names, ", "));
    }
    MassModel model = *known;
    if (name == "map") {
      model = load_map_model(config_, section);
    }
    if (name == "members") {
      const fs::path file = config_.path(section + ".file");
      const auto reference = config_.given(section + ".reference")
                                 ? std::optional(read_sky(config_, section + ".reference"))
                                 : std::nullopt;
      model = members_model(parse_catalogue(read_lines(file, limits::table_bytes), file.string(),
                                            {frame_, reference}));
    }
    add(section, std::move(model), config_.number_if_given(section + ".redshift"), {});
  }

  /// All the mass lies in one plane, at the first redshift given.
  void scale_sources() {
    for (SourcePlane& source : scene_.sources) {
      const std::string key = source.section + ".redshift";
      if (scene_.lenses.empty() ||
          config_.number_if_given(key) == config_.number_if_given(reference_key_)) {
        continue;
      }
      if (!plane_) {
        config_.fail(scene_.lenses.front().section + ".redshift",
                     "it is needed, because the sources lie at different redshifts");
      }
      source.deflection_scale =
          distance_ratio(*plane_, key) / distance_ratio(*plane_, reference_key_);
    }
  }

 private:
  double distance_ratio(double lens_redshift, const std::string& source_key) const {
    const double source_redshift = config_.number(source_key);
    if (source_redshift <= lens_redshift) {
      config_.fail(source_key, source_redshift, " is not behind the lens, at ", lens_redshift);
    }
    return cosmology_.distance_ratio(lens_redshift, source_redshift);
  }

  void add(const std::string& section, MassModel model, std::optional<double> redshift,
           const std::map<std::string, Prior>& presets) {
    const auto present = [&](const std::string& name) {
      return config_.given(text(section, '.', name)) || presets.contains(name);
    };
    if (!model.one_of.empty() && std::ranges::count_if(model.one_of, present) != 1) {
      config_.fail(text(section, '.', model.one_of.front()), "give exactly one of ",
                   joined(model.one_of, " and "));
    }
    add_parameters(config_, section, model.parameters, presets, scene_);
    double ratio = 1;
    if (!model.physical.empty() && present(model.physical)) {
      if (!redshift) {
        config_.fail(section + ".redshift", "it is needed with ", model.physical);
      }
      ratio = distance_ratio(*redshift, reference_key_);
    }
    if (redshift && plane_ && std::abs(*redshift - *plane_) > 0.02 &&
        !std::exchange(warned_of_planes_, true)) {
      warnings_.push_back(text("the lenses lie at redshifts ", *plane_, " and ", *redshift,
                               ", but their deflections are added in one plane"));
    }
    plane_ = plane_ ? plane_ : redshift;
    scene_.lenses.push_back({section, std::move(model), ratio});
  }

  void load_lenstool(const std::string& section) {
    const fs::path file = config_.path(section + ".file");
    LenstoolModel parsed = parse_lenstool(read_lines(file, limits::table_bytes), file, cosmology_);
    cosmology_ = parsed.cosmology;
    if (!parsed.ignored.empty()) {
      warnings_.push_back(
          text(file.string(), " also holds what is not modelled: ", joined(parsed.ignored, ", ")));
    }
    Words known{"model", "file", "redshift"};
    for (LenstoolComponent& component : parsed.components) {
      const std::string name = text(section, '.', component.name);
      std::map<std::string, Prior> presets =
          searching_ ? component.priors : std::map<std::string, Prior>();
      for (const auto& [parameter, value] : component.values) {
        presets.try_emplace(parameter, Prior{.a = value});
      }
      if (!searching_ && component.model.name == "members" &&
          std::ranges::any_of(component.priors, [&](const auto& prior) {
            return !config_.given(text(name, '.', prior.first));
          })) {
        warnings_.push_back(
            text(file.string(), " gives only ranges for ", name, ", so their middles are used"));
      }
      for (const ParameterSpec& spec : component.model.parameters) {
        known.push_back(text(component.name, '.', spec.name));
      }
      add(name, std::move(component.model), component.redshift, presets);
    }
    for (const std::string& key : config_.keys_in(section)) {
      if (std::ranges::count(known, key) == 0) {
        config_.fail(text(section, '.', key), "unknown key; did you mean ", section, '.',
                     nearest(key, known), "?");
      }
    }
  }

  const Config& config_;
  const ImageFrame& frame_;
  bool searching_;
  Scene& scene_;
  Warnings& warnings_;
  Cosmology cosmology_;
  /// The redshift to which angles such as theta_e refer.
  std::string reference_key_;
  std::optional<double> plane_;
  bool warned_of_planes_ = false;
};

/// A list whose name starts with a source's name belongs to that source, and any other to the
/// first.
void load_positions(const Config& config, Scene& scene) {
  scene.position_tolerance = config.number("positions.tolerance");
  for (const std::string& name : config.keys_in("positions")) {
    if (name == "tolerance") {
      continue;
    }
    const Vector numbers = config.numbers("positions." + name, 4, 200);
    if (numbers.size() % 2 != 0) {
      config.fail("positions." + name, "it needs pairs of numbers, X Y, X Y, ...");
    }
    const auto owner = std::ranges::find(scene.sources, "source." + name.substr(0, name.find('.')),
                                         &SourcePlane::section);
    ImageSystem& system = scene.image_systems.emplace_back(ImageSystem{
        {}, (owner == scene.sources.end() ? scene.sources.front() : *owner).deflection_scale});
    for (std::size_t i = 0; i < numbers.size(); i += 2) {
      system.positions.push_back({numbers[i], numbers[i + 1]});
    }
  }
}

}  // namespace

void load_lenses(const Config& config, const ImageFrame& frame, bool searching, Scene& scene,
                 Warnings& warnings) {
  LensLoader loader(config, frame, searching, scene, warnings);
  for (const std::string& section : config.sections("lens")) {
    loader.load(section);
  }
  loader.scale_sources();
  if (searching) {
    load_positions(config, scene);
  }
}

}  // namespace lenstile
