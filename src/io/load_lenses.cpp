#include "io/load_lenses.hpp"

#include "formats/catalogue.hpp"
#include "io/load_components.hpp"
#include "lens/profiles/lenstool.hpp"

namespace lenstile {
namespace {

using Presets = std::map<std::string, Prior>;

/// The file's values and, in a search, its priors. Lenstool's limits may reach past our ranges.
Presets presets_of(const LenstoolComponent& component, bool searching) {
  Presets presets = searching ? component.priors : Presets();
  for (const ParameterSpec& spec : component.model.parameters) {
    if (const auto prior = presets.find(spec.name);
        prior != presets.end() && prior->second.kind == Prior::Kind::uniform) {
      prior->second.a = std::max(prior->second.a, spec.lowest);
      prior->second.b = std::min(prior->second.b, spec.highest);
    }
  }
  for (const auto& [parameter, value] : component.values) {
    presets.try_emplace(parameter, Prior{.a = value});
  }
  return presets;
}

/// Each potential goes to its own place on the sky. One linear map for them all would misplace the
/// far ones, since Lenstool's frame is not a plane.
LensOrigin origin_of(const LenstoolComponent& component, std::optional<SkyPoint> reference,
                     const ModelFrame& frame) {
  LensOrigin origin{component.redshift, {}, {}, component.members};
  const SkyProjection own{reference.value_or(SkyPoint()), SkyProjection::Kind::lenstool};
  if (!reference || frame.projection == own) {
    return origin;
  }
  origin.members = moved_to(frame, own, component.members);
  const Presets presets = presets_of(component, true);
  const auto middle = [&](const char* name) {
    return presets.contains(name) ? middle_of(presets.at(name)) : 0;
  };
  const Point centre{middle("x"), middle("y")};
  origin.centres =
      fit_affine([&](Point at) { return frame.position_of(own.sky_of(at)); }, {{1, 1}, 1, centre})
          .map;
  origin.axes = frame.axes_at(own.sky_of(centre));
  return origin;
}

class LensLoader {
 public:
  LensLoader(const Config& config, const Distances& distances, Geometry& geometry, Scene& scene,
             Remarks& remarks)
      : config_(config),
        distances_(distances),
        geometry_(geometry),
        scene_(scene),
        remarks_(remarks),
        warnings_(remarks.warnings),
        planes_(distances.planes()) {}

  std::optional<ScenePlanes> planes() && { return std::move(planes_); }

  void load(const std::string& section) {
    const std::string key = section + ".model";
    const std::string name = lower(config_.word(key));
    const MassModel* known = find_mass_model(name);
    if (known == nullptr) {
      Words names{"lenstool"};
      for (const MassModel& model : mass_models()) {
        names.push_back(model.name);
      }
      config_.fail(key, "'", name, "' is not one of ", joined(names, ", "));
    }
    MassModel model = *known;
    LensOrigin origin{config_.number_if_given(section + ".redshift").value_or(0)};
    if (name == "map") {
      model = load_map_model(config_, section, geometry_.frame, origin, warnings_);
    }
    if (name == "members") {
      origin.members = load_members(config_, section, geometry_.frame, remarks_);
      model = members_model(origin.members);
    }
    if (name == "multipole") {
      std::ranges::find(model.parameters, "angle", &ParameterSpec::name)->repeats =
          static_cast<int>(std::clamp(usual_value(section + ".m").value_or(4), 1.0, 1e3));
    }
    refuse_centre_in_degrees(section);
    const Presets presets = name == "map" ? presets_of_map(section) : Presets();
    read_parameters(section, model, presets);
    refuse_absurd_member(section, origin.members);
    double ratio = 1;
    if (!model.physical.empty() &&
        (config_.given(text(section, '.', model.physical)) || presets.contains(model.physical))) {
      if (origin.redshift == 0) {
        config_.fail(section + ".redshift", "it is needed with ", model.physical);
      }
      ratio = distances_.reference_ratio(origin.redshift);
    }
    const bool is_seen = lies_where_seen(section, name == "members");
    add({section, std::move(model), ratio}, std::move(origin), is_seen);
  }

  void load(const LenstoolFile& file, bool searching) {
    check_reference(file);
    warnings_.insert(warnings_.end(), file.model.warnings.begin(), file.model.warnings.end());
    if (!distances_.allows_planes()) {
      std::ranges::copy(file.model.one_plane_warnings, std::back_inserter(warnings_));
    }
    if (searching) {
      warnings_.insert(warnings_.end(), file.model.fit_warnings.begin(),
                       file.model.fit_warnings.end());
    }
    Words known{"model", "file", "redshift", "constraints", "position"};
    for (const LenstoolComponent& component : file.model.components) {
      for (const ParameterSpec& spec : component.model.parameters) {
        known.push_back(text(component.name, '.', spec.name));
      }
    }
    for (const std::string& key : config_.keys_in(file.section)) {
      if (std::ranges::count(known, key) == 0) {
        config_.fail(text(file.section, '.', key), "unknown key; did you mean ", file.section, '.',
                     nearest(key, known), "?");
      }
    }
    const double redshift = file.model.redshift();
    if (config_.number_if_given(file.section + ".redshift").value_or(redshift) != redshift) {
      config_.fail(file.section + ".redshift", file.path.string(), " puts the lens at ", redshift,
                   "; change its z_lens, or leave this key out");
    }
    for (const LenstoolComponent& component : file.model.components) {
      load(file, component, searching);
    }
  }

 private:
  void load(const LenstoolFile& file, const LenstoolComponent& component, bool searching) {
    const std::string section = text(file.section, '.', component.name);
    LensOrigin origin = origin_of(component, file.settings.reference, geometry_.frame);
    const bool is_catalogue = !origin.members.empty();
    if (!searching && is_catalogue && std::ranges::any_of(component.priors, [&](const auto& prior) {
          return prior.second.kind == Prior::Kind::uniform &&
                 !config_.given(text(section, '.', prior.first));
        })) {
      warnings_.push_back(text(file.path.string(), " gives only ranges for ", section,
                               ", so as in Lenstool their first numbers are used"));
    }
    MassModel model = is_catalogue
                          ? members_model(origin.members)
                          : profiles::recentred(component.model, origin.centres, origin.axes);
    try {
      read_parameters(section, model, presets_of(component, searching));
    } catch (const InputError& error) {
      refuse(component.place, ": ", error.what());
    }
    const double redshift =
        distances_.has_planes() ? distances_.plane_of(component.redshift) : file.model.redshift();
    add({section, std::move(model), distances_.reference_ratio(redshift)}, std::move(origin),
        lies_where_seen(file.section, true));
  }

  /// A map that says which source it was drawn for is scaled to ours, if the redshifts allow it.
  Presets presets_of_map(const std::string& section) const {
    const double drawn_for =
        open_cube(config_, section + ".alpha_x").header.number("DLS_DS").value_or(0);
    if (drawn_for > 0 && config_.given(section + ".redshift") && distances_.reference()) {
      return {{"distance_ratio", Prior{.a = drawn_for}}};
    }
    return {};
  }

  bool lies_where_seen(const std::string& section, bool by_default) const {
    const int choice = config_.choice<int>(section + ".position");
    return choice == 0 ? by_default : choice == 2;
  }

  void check_reference(const LenstoolFile& file) {
    const ModelFrame& frame = geometry_.frame;
    if (!file.settings.reference) {
      if (frame.on_sky()) {
        warnings_.push_back(text(file.path.string(),
                                 " has no reference in RA and Dec, so its x and "
                                 "y are taken to be the frame's"));
      }
      return;
    }
    const double apart = separation(*file.settings.reference, frame.sky_of({}));
    if (apart > widest_field) {
      config_.fail(file.section + ".file", "the reference of ", file.path.string(), " is ", apart,
                   " degrees from the frame's centre, so the model is of another field");
    }
  }

  /// The middle of its prior. Empty if it is not given, or is tied to another.
  std::optional<double> usual_value(const std::string& key) const {
    const Prior prior = config_.given(key) ? read_prior(config_, key) : Prior{Prior::Kind::tied};
    return prior.kind == Prior::Kind::tied ? std::nullopt : std::optional(middle_of(prior));
  }

  void refuse_absurd_member(const std::string& section, const std::vector<Member>& members) const {
    // More than that of any whole cluster.
    constexpr double fastest = 2500;
    if (members.empty()) {
      return;
    }
    const double magnitude = std::ranges::min(members, {}, &Member::magnitude).magnitude;
    const double excess = usual_value(section + ".mag0").value_or(magnitude) - magnitude;
    const double v_disp =
        usual_value(section + ".v_disp").value_or(0) *
        std::pow(10, 0.4 * excess / usual_value(section + ".v_disp_slope").value_or(4));
    if (v_disp > fastest) {
      config_.fail(section + ".file", "its galaxy of magnitude ", magnitude,
                   " would have a velocity dispersion of ", v_disp,
                   " km/s; check the column of magnitudes, and that mag0 is in the same system");
    }
  }

  void refuse_centre_in_degrees(const std::string& section) const {
    const ModelFrame& frame = geometry_.frame;
    if (!frame.on_sky() || !config_.given(section + ".x") || !config_.given(section + ".y")) {
      return;
    }
    const SkyPoint centre = frame.sky_of({});
    const SkyPoint given{middle_of(read_prior(config_, section + ".x")),
                         middle_of(read_prior(config_, section + ".y"))};
    // Near RA 0, Dec 0 a true centre could agree by chance.
    if (std::hypot(given.ra, given.dec) > 10 &&
        std::hypot(given.ra - centre.ra, given.dec - centre.dec) < 0.05) {
      config_.fail(section + ".x",
                   "x and y are arcseconds from the frame's centre, but these look like RA and Dec "
                   "in degrees");
    }
  }

  void read_parameters(const std::string& section, const MassModel& model, const Presets& presets) {
    const auto present = [&](const std::string& name) {
      return config_.given(text(section, '.', name)) || presets.contains(name);
    };
    if (!model.one_of.empty() && std::ranges::count_if(model.one_of, present) != 1) {
      config_.fail(text(section, '.', model.one_of.front()), "give exactly one of ",
                   joined(model.one_of, " and "));
    }
    add_parameters(config_, section, model.parameters, presets, scene_);
  }

  void add(LensComponent lens, LensOrigin origin, bool is_seen) {
    if (planes_ && distances_.has_planes()) {
      const auto plane = std::ranges::find(planes_->planes, distances_.plane_of(origin.redshift),
                                           &Planes::Plane::redshift);
      ScenePlanes::Place& place = planes_->places[lens.section] = {
          static_cast<std::size_t>(plane - planes_->planes.begin()), is_seen, origin.centres};
      for (const Member& member :
           is_seen&& place.plane > 0 ? origin.members : std::vector<Member>()) {
        place.galaxies.emplace_back(members_model({member}), member.position);
      }
    }
    geometry_.lenses[lens.section] = std::move(origin);
    scene_.lenses.push_back(std::move(lens));
  }

  const Config& config_;
  const Distances& distances_;
  Geometry& geometry_;
  Scene& scene_;
  Remarks& remarks_;
  Warnings& warnings_;
  std::optional<ScenePlanes> planes_;
};

}  // namespace

void load_lenses(const Config& config, const LenstoolFiles& lenstool, const Distances& distances,
                 bool searching, Geometry& geometry, Scene& scene, Remarks& remarks) {
  LensLoader loader(config, distances, geometry, scene, remarks);
  for (const std::string& section : config.sections("lens")) {
    const auto file = std::ranges::find(lenstool.files, section, &LenstoolFile::section);
    if (file == lenstool.files.end()) {
      loader.load(section);
    } else {
      loader.load(*file, searching);
    }
  }
  if (std::optional<ScenePlanes> planes = std::move(loader).planes()) {
    scene.planes = std::make_shared<const ScenePlanes>(*std::move(planes));
  }
}

}  // namespace lenstile
