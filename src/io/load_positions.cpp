#include "io/load_positions.hpp"

#include "io/load_components.hpp"
#include "likelihood/image_systems.hpp"

namespace lenstile {
namespace {

/// A normal prior on a redshift is cut this far behind the lens, where its deflections vanish.
constexpr double nearest_source = 1e-3;

bool is_free(const GivenSystem& system) {
  return system.redshift && system.redshift->kind != Prior::Kind::fixed;
}

/// The system's redshift or, if that is free, a typical one.
std::optional<Redshift> typical_redshift(const GivenSystem& system,
                                         const std::vector<GivenSystem>& systems) {
  const GivenSystem* end = &system;
  while (end->redshift && end->redshift->kind == Prior::Kind::tied) {
    end = &*std::ranges::find_if(systems, [&](const GivenSystem& other) {
      return other.section() + ".redshift" == end->redshift->target;
    });
  }
  if (!end->redshift) {
    return std::nullopt;
  }
  return Redshift{middle_of(*end->redshift),
                  text(end->redshift_place, ": the redshift of system ", end->listed.name)};
}

void add_redshift_parameter(const GivenSystem& system, double lens_redshift, Scene& scene) {
  Prior prior = *system.redshift;
  const double lowest = lens_redshift + nearest_source;
  // Lenstool's ranges often start at the lens, or at zero.
  if (system.is_limit && prior.kind == Prior::Kind::uniform) {
    prior.a = std::max(prior.a, lowest);
  }
  if (prior.kind != Prior::Kind::tied && prior.a <= lens_redshift) {
    refuse(system.redshift_place, ": the prior on the redshift of system ", system.listed.name,
           " starts at ", prior.a, ", which is not behind the lens, at ", lens_redshift);
  }
  try {
    scene.parameters.add(system.section(), {"redshift", "", ParameterSpec::required, lowest, 2000},
                         prior);
  } catch (const InputError& error) {
    refuse(system.redshift_place, ": ", error.what());
  }
}

/// As the file that gives the constraints says, or else any other.
bool weights_mean_source(const LenstoolFiles& lenstool) {
  const auto weights = [](const LenstoolFile& file) { return file.settings.images.weights_mean; };
  const LenstoolFile* job = lenstool.constraining();
  return job != nullptr ? weights(*job) : std::ranges::any_of(lenstool.files, weights);
}

std::shared_ptr<const ImageSystems> as_likelihood(const std::vector<GivenSystem>& systems,
                                                  const LenstoolFiles& lenstool,
                                                  const Distances& distances, Scene& scene) {
  const std::string& place = systems.front().listed.place;
  const bool is_inline = place.ends_with(systems.front().section());
  ImageSystems all{{},
                   distances.deflection_scales(),
                   is_inline ? "[positions]"
                   : place.find(": point.") != std::string::npos
                       ? place
                       : place.substr(0, place.rfind(':')),
                   weights_mean_source(lenstool)};
  for (const GivenSystem& system : systems) {
    ListedSystem& listed = all.systems.emplace_back(ListedSystem{system.listed.name, {}});
    listed.alias = system.listed.alias;
    for (const FileImage& image : system.listed.images) {
      listed.images.push_back({image.name, image.position, image.sigma});
    }
    if (is_free(system)) {
      add_redshift_parameter(system, distances.plane(), scene);
      listed.section = system.section();
    } else if (system.redshift) {
      listed.redshift = system.redshift->a;
    }
  }
  return std::make_shared<const ImageSystems>(std::move(all));
}

ImageSystem as_veto(const GivenSystem& system, double deflection_scale) {
  if (is_free(system)) {
    refuse(system.redshift_place, ": system ", system.listed.name,
           " has no fixed redshift, and fitting one needs positions.sigma");
  }
  ImageSystem veto{{}, deflection_scale};
  for (const FileImage& image : system.listed.images) {
    veto.positions.push_back(image.position);
  }
  return veto;
}

/// The system that each source is, if it is one.
std::vector<std::optional<std::size_t>> ties_of(const Config& config,
                                                const std::vector<GivenSystem>& systems,
                                                const Scene& scene) {
  Words names(systems.size());
  std::ranges::transform(systems, names.begin(),
                         [](const GivenSystem& system) { return system.listed.name; });
  std::vector<std::optional<std::size_t>> ties;
  for (const SourcePlane& source : scene.sources) {
    const std::string key = source.section + ".system";
    if (!config.given(key)) {
      ties.emplace_back();
      continue;
    }
    const std::string name = config.word(key);
    const auto is_meant = [&](const GivenSystem& system) { return system.listed.is_called(name); };
    const std::size_t index = std::ranges::find_if(systems, is_meant) - systems.begin();
    if (index == names.size()) {
      config.fail(key, "[positions] has no system '", name, "'",
                  names.empty() ? "" : text("; did you mean ", nearest(name, names), "?"));
    }
    if (const auto twin = std::ranges::find(ties, std::optional(index)); twin != ties.end()) {
      config.fail(key, "system ", name, " is [", scene.sources[twin - ties.begin()].section,
                  "] already");
    }
    ties.emplace_back(index);
  }
  return ties;
}

/// A source with no redshift lies at the reference's, unless that was one choice among several.
void check_unplaced_source(const Config& config, const SourcePlane& source,
                           const Distances& distances, const Vector& system_redshifts) {
  if (!distances.reference() || config.sections("lens").empty()) {
    return;
  }
  const bool among_sources = std::ranges::any_of(
      config.sections("source"),
      [&](const std::string& section) { return config.given(section + ".redshift"); });
  const bool among_systems = !config.given("positions.reference_redshift") &&
                             !config.given("cosmology.strength_redshift") &&
                             std::ranges::any_of(system_redshifts, [&](double redshift) {
                               return redshift != distances.reference()->value;
                             });
  if (among_sources || among_systems) {
    config.fail(source.section + ".redshift", "it is needed",
                among_sources ? ", and was not given"
                              : ", or the source's system, as the images lie at several redshifts");
  }
}

}  // namespace

void add_positions(const Config& config, const LenstoolFiles& lenstool,
                   const std::vector<GivenSystem>& systems, const Distances& distances,
                   Purpose purpose, Scene& scene, Warnings& warnings) {
  Vector redshifts;
  const auto scale_of = [&](const std::optional<Redshift>& redshift) {
    if (!redshift) {
      return 1.0;
    }
    redshifts.push_back(redshift->value);
    return distances.deflection_scale(*redshift);
  };
  const bool are_fitted = !systems.empty() && systems.front().listed.images.front().sigma > 0;
  Vector scales;
  Vector of_vetoes;
  for (const GivenSystem& system : systems) {
    if (const std::string key = system.section() + ".redshift";
        config.given(key) && read_prior(config, key).kind == Prior::Kind::fixed) {
      refuse_placeholder_redshift(system.redshift->a, system.redshift_place);
    }
    of_vetoes.push_back(typical_redshift(system, systems).value_or(Redshift()).value);
    scales.push_back(scale_of(typical_redshift(system, systems)));
    if (is_free(system) && distances.plane() == 0) {
      refuse(system.redshift_place, ": the redshift of system ", system.listed.name,
             " can be fitted only if the lens has a redshift");
    }
    if (!are_fitted && purpose == Purpose::search) {
      scene.image_systems.push_back(as_veto(system, scales.back()));
    }
  }
  if (are_fitted) {
    scene.positions = as_likelihood(systems, lenstool, distances, scene);
  }
  if (purpose == Purpose::search) {
    scene.position_tolerance = config.number("positions.tolerance");
  }
  if (purpose == Purpose::trace) {
    return distances.warn_of_planes({}, warnings);
  }

  const Vector of_systems = redshifts;
  const auto ties = ties_of(config, systems, scene);
  Vector of_sources;
  for (std::size_t k = 0; k < ties.size(); ++k) {
    SourcePlane& source = scene.sources[k];
    if (!ties[k]) {
      const auto own = Redshift::of(config, source.section + ".redshift");
      if (!own) {
        check_unplaced_source(config, source, distances, of_systems);
      }
      source.deflection_scale = scale_of(own);
      of_sources.push_back(own.value_or(Redshift()).value);
      continue;
    }
    source.deflection_scale = scales[*ties[k]];
    of_sources.push_back(of_vetoes[*ties[k]]);
    // A simulation has its sources' grids, and takes only their redshifts from the systems.
    if (purpose != Purpose::simulate) {
      if (!are_fitted) {
        config.fail(source.section + ".system", "it needs positions.sigma, the images' error");
      }
      source.system = ties[k];
      source.corrections = config.choice<Corrections>(source.section + ".corrections");
    }
  }
  if (scene.planes) {
    ScenePlanes planes = *scene.planes;
    planes.sources = std::move(of_sources);
    planes.vetoes = std::move(of_vetoes);
    scene.planes = std::make_shared<const ScenePlanes>(std::move(planes));
  }
  distances.warn_of_planes(redshifts, warnings);
}

}  // namespace lenstile
