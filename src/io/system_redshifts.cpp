// Where each system of images takes its redshift from.

#include "io/load_components.hpp"
#include "io/load_positions.hpp"

namespace lenstile {
namespace {

/// A redshift of which nothing is said lies between this far behind the lens and the highest.
constexpr double least_depth = 0.1;
constexpr double highest_unknown = 12;
/// Of the reference source, if no system has a known one.
constexpr double usual_redshift = 2;

bool is_fixed(const GivenSystem& system) {
  return system.redshift && system.redshift->kind == Prior::Kind::fixed;
}

GivenSystem* find_system(std::vector<GivenSystem>& systems, const std::string& name) {
  const auto found = std::ranges::find_if(
      systems, [&](const GivenSystem& system) { return system.listed.is_called(name); });
  return found == systems.end() ? nullptr : &*found;
}

void take_limits(const LenstoolFile& file, std::vector<GivenSystem>& systems, Warnings& warnings) {
  for (const RedshiftLimit& limit : file.settings.images.redshifts) {
    Prior prior = limit.prior;
    for (const std::string& name : limit.names) {
      // Lenstool tells A from a.
      const auto as_written = [&](const std::string& own) {
        GivenSystem* found = find_system(systems, own);
        return found != nullptr && (found->listed.written.empty() || found->listed.written == own)
                   ? found
                   : nullptr;
      };
      GivenSystem* system = as_written(name);
      system = system != nullptr ? system : as_written(system_of_image(name));
      if (system == nullptr) {
        continue;
      }
      const double listed = system->listed.redshift.value_or(0);
      if (listed > 0 && (prior.kind != Prior::Kind::fixed || std::abs(prior.a - listed) > 1e-3)) {
        warnings.push_back(text(limit.place, ": this z_m_limit is used for system ",
                                system->listed.name, ", and not the ", listed, " of ",
                                system->listed.place));
      }
      *system = {system->listed, prior, limit.place, true};
      if (prior.kind != Prior::Kind::fixed) {
        prior = {.kind = Prior::Kind::tied, .target = system->section() + ".redshift"};
      }
    }
  }
}

void take_keys(const Config& config, std::vector<GivenSystem>& systems) {
  for (const std::string& name : config.keys_in("positions")) {
    if (!name.ends_with(".redshift")) {
      continue;
    }
    const std::string key = "positions." + name;
    GivenSystem* system = find_system(systems, name.substr(0, name.rfind('.')));
    if (system == nullptr) {
      config.fail(key, "no system of images has the name ", name.substr(0, name.rfind('.')));
    }
    if (config.given(key)) {
      *system = {system->listed, read_prior(config, key), place_of(config, key)};
    }
  }
}

/// A source lends its redshift to the system that it is tied to. A list written in [positions]
/// belongs to the source whose name it starts with, or else to the first.
void take_sources(const Config& config, std::vector<GivenSystem>& systems) {
  const Words sections = source_sections(config);
  const auto lend = [&](const std::string& section, GivenSystem& system) {
    if (const auto own = Redshift::of(config, section + ".redshift")) {
      system = {system.listed, Prior{.a = own->value}, own->place};
    }
  };
  for (const std::string& section : sections) {
    GivenSystem* system = config.given(section + ".system")
                              ? find_system(systems, config.word(section + ".system"))
                              : nullptr;
    const std::optional<double> own = config.number_if_given(section + ".redshift");
    if (system != nullptr && !system->redshift) {
      lend(section, *system);
    } else if (system != nullptr && own && !(is_fixed(*system) && system->redshift->a == *own)) {
      config.fail(section + ".redshift", "this source takes its redshift from system ",
                  system->listed.name, ", which has another; set ", system->section(),
                  ".redshift to change it");
    }
  }
  for (GivenSystem& system : systems) {
    const std::string named =
        "source." + system.listed.name.substr(0, system.listed.name.find('.'));
    if (!system.redshift && !system.listed.redshift) {
      lend(std::ranges::count(sections, named) > 0 ? named : sections.front(), system);
    }
  }
}

void free_the_unknown(std::vector<GivenSystem>& systems, double lens_redshift, Warnings& warnings) {
  const bool any_known = std::ranges::any_of(
      systems, [](const GivenSystem& system) { return system.redshift.has_value(); });
  // With no redshift at all, as for a galaxy's one source, there is nothing to scale.
  if (lens_redshift == 0 && !any_known) {
    return;
  }
  const Prior wide{Prior::Kind::uniform, lens_redshift + least_depth,
                   std::max(highest_unknown, 2 * lens_redshift)};
  Words names;
  for (GivenSystem& system : systems) {
    if (!system.redshift && system.listed.redshift == 0) {
      system = {system.listed, wide, system.listed.place};
      names.push_back(system.listed.name);
    }
  }
  if (!names.empty()) {
    warnings.push_back(text("no redshift is given for system ", joined(names, ", "),
                            ", so its prior is uniform(", wide.a, ", ", wide.b,
                            "); positions.NAME.redshift gives another"));
  }
}

/// Ties that end at a number become that number.
void follow_ties(std::vector<GivenSystem>& systems) {
  for (GivenSystem& system : systems) {
    const GivenSystem* end = &system;
    for (std::size_t steps = 0; end->redshift && end->redshift->kind == Prior::Kind::tied;
         ++steps) {
      const auto next = std::ranges::find_if(systems, [&](const GivenSystem& other) {
        return other.redshift && other.section() + ".redshift" == end->redshift->target;
      });
      if (next == systems.end() || steps > systems.size()) {
        refuse(system.redshift_place, ": ", end->redshift->target,
               " is not the redshift of another system, or the ties form a circle");
      }
      end = &*next;
    }
    if (is_fixed(*end)) {
      system.redshift = end->redshift;
    }
  }
}

/// Outside a search a Lenstool file's ranges give way to their middles, as its other priors do.
void hold_limits(std::vector<GivenSystem>& systems, Purpose purpose, Warnings& warnings) {
  Words names;
  for (GivenSystem& system : systems) {
    if (!system.redshift || is_fixed(system) || system.redshift->kind == Prior::Kind::tied) {
      continue;
    }
    // Only an inversion scores the positions.
    if (system.is_limit || purpose != Purpose::invert) {
      system.redshift = {.a = middle_of(*system.redshift)};
      names.push_back(system.listed.name);
    }
  }
  if (!names.empty() && purpose == Purpose::invert) {
    warnings.push_back(text("the redshift of system ", joined(names, ", "),
                            " has only a prior, so its middle is used"));
  }
}

/// That of the first source if it is tied, or else the first that is known. A file's own column
/// comes first, so that fixing a free redshift does not move the reference.
void choose_reference(const Config& config, std::vector<GivenSystem>& systems,
                      Distances& distances) {
  std::vector<const GivenSystem*> order;
  if (const std::string key = source_sections(config).front() + ".system"; config.given(key)) {
    order.push_back(find_system(systems, config.word(key)));
    std::erase(order, nullptr);
  }
  for (const GivenSystem& system : systems) {
    order.push_back(&system);
  }
  const double lens = distances.farthest_lens();
  for (const GivenSystem* system : order) {
    if (system->listed.redshift > lens) {
      distances.offer_reference({*system->listed.redshift, system->listed.place});
    }
  }
  for (const GivenSystem* system : order) {
    if (is_fixed(*system) && system->redshift->a > lens) {
      distances.offer_reference({system->redshift->a, system->redshift_place});
    }
  }
  if (std::ranges::any_of(order, [](const auto* system) { return system->redshift.has_value(); })) {
    distances.offer_reference({std::max(usual_redshift, 2 * lens), "the reference source"});
  }
}

}  // namespace

void settle_redshifts(const Config& config, const LenstoolFiles& lenstool, Purpose purpose,
                      std::vector<GivenSystem>& systems, Distances& distances, Warnings& warnings) {
  for (GivenSystem& system : systems) {
    if (system.listed.redshift > 0) {
      system.redshift = {.a = *system.listed.redshift};
      system.redshift_place = system.listed.place;
    }
  }
  for (const LenstoolFile& file : lenstool.files) {
    take_limits(file, systems, warnings);
  }
  take_keys(config, systems);
  take_sources(config, systems);
  Warnings unheard;
  const bool scores = purpose == Purpose::search || purpose == Purpose::invert;
  free_the_unknown(systems, distances.plane(), scores ? warnings : unheard);
  follow_ties(systems);
  choose_reference(config, systems, distances);
  if (purpose != Purpose::search) {
    hold_limits(systems, purpose, warnings);
    follow_ties(systems);
  }
}

}  // namespace lenstile
