#include "cli/init/init.hpp"
#include "core/points.hpp"
#include "io/load_frame.hpp"
#include "io/load_image.hpp"
#include "lenstile/io/job.hpp"
#include "light/find_galaxy.hpp"
#include "likelihood/points/point_sources.hpp"

namespace lenstile {
namespace {

/// In arcseconds on the image's grid.
struct Disc {
  Point centre;
  double radius = 0;
};

/// Round what the user's mask leaves. Empty if there is none.
std::optional<Disc> masked_disc(const Config& config, const ImageFrame& frame) {
  const Vector centre = config.numbers("image.mask_centre", 2, 2);
  if (config.given("image.mask_radius")) {
    return Disc{{centre[0], centre[1]}, config.number("image.mask_radius")};
  }
  if (!config.given("image.mask")) {
    return std::nullopt;
  }
  Remarks unused;
  const Raster mask = load_mask(config, "image.mask", frame, unused);
  Rect box;
  for_each_band(Communicator::self(), Rect::of(mask.size), [&](Rect band) {
    const Image kept = mask.read(band);
    for_each_pixel(band, [&](int x, int y) {
      box = std::abs(kept.values[band.index(x, y)]) > 0 ? hull(box, {x, y, x + 1, y + 1}) : box;
    });
  });
  if (box.empty()) {
    config.fail("image.mask", "it leaves no pixel");
  }
  const Grid& grid = frame.grid;
  const Point middle = middle_pixel(box);
  return Disc{{grid.x_of(middle.x), grid.y_of(middle.y)},
              grid.pixel_scale * std::max(box.width(), box.height()) / 2};
}

/// Point images could pass for the galaxy, and so are fitted together with it.
std::optional<GalaxySighting> galaxy_among_points(const Config& config) {
  Config bare;
  for (const auto& [key, setting] : config.settings()) {
    if (key.starts_with("image.") || key.starts_with("psf.") || key.starts_with("frame.") ||
        (key.starts_with("point.") && key.ends_with(".positions"))) {
      bare.set(key, setting.value, setting.origin, setting.directory);
    }
  }
  bare.set("source.kind", "grid");
  const Scene scene = load_job(Communicator::self(), bare, Purpose::invert).scene;
  if (scene.points->galaxy) {
    return scene.points->galaxy;
  }
  // With no galaxy to be seen, the mass still lies among the images.
  const std::vector<Sighting>& images = scene.points->sources.front().sightings.front();
  GalaxySighting amid{.centre = {}, .q_error = 1};
  for (const Sighting& image : images) {
    amid.centre = amid.centre + (1 / static_cast<double>(images.size())) * image.place;
  }
  amid.centre_error = length(images.front().place - amid.centre) / 3;
  return amid;
}

/// With its centre in arcseconds from the image's.
std::optional<GalaxySighting> galaxy_in(const Config& config, const ImageFrame& frame, Disc disc) {
  if (std::ranges::any_of(config.sections("point"), [&](const std::string& section) {
        return config.settings().contains(section + ".positions");
      })) {
    return galaxy_among_points(config);
  }
  const Grid& grid = frame.grid;
  const std::optional<FoundGalaxy> found = find_galaxy(
      load_map(config, "image.file", frame),
      {grid.column_of(disc.centre.x), grid.row_of(disc.centre.y)}, disc.radius / grid.pixel_scale);
  if (!found) {
    return std::nullopt;
  }
  return GalaxySighting{.centre = {grid.x_of(found->centre.x), grid.y_of(found->centre.y)},
                        .q = found->q,
                        .angle = found->angle};
}

std::string to_milliarcseconds(double arcseconds) {
  return text(std::round(1e3 * arcseconds) / 1e3 + 0.0);
}

bool has_parameter(const MassModel& model, const std::string& name) {
  return std::ranges::count(model.parameters, name, &ParameterSpec::name) > 0;
}

/// An early-type galaxy's mass lies on its light, and has much the same shape (Bolton et al. 2008).
/// Two images alone would leave that shape, and with it the Einstein radius, loose.
void suggest_shape(Draft& draft, const std::string& section, const MassModel& model,
                   const GalaxySighting& light, bool is_found, double radius) {
  const auto normal = [](const std::string& mean, double width) {
    return text("normal(", mean, ", ", rounded(width), ")");
  };
  const auto guess = [&](const char* name, const std::string& prior, const char* reason) {
    if (has_parameter(model, name)) {
      draft.guess(text(section, '.', name), prior, reason);
    }
  };
  const char* reason =
      is_found ? "from the galaxy's light" : "wide, since no galaxy stands out near the middle";
  const double width = std::hypot(radius / (is_found ? 150 : 20), light.centre_error);
  guess("x", normal(to_milliarcseconds(light.centre.x), width), reason);
  guess("y", normal(to_milliarcseconds(light.centre.y), width), reason);
  guess("q",
        is_found && light.q_error < 0.3 ? normal(rounded(light.q), std::hypot(0.1, light.q_error))
                                        : "uniform(0.3, 1)",
        reason);
  guess("ellipticity", "uniform(0, 0.8)", "wide");
  guess("angle",
        light.q + 2 * light.q_error < 0.9
            ? normal(rounded(light.angle), std::max(15.0, 3 / (1 - light.q)))
            : "uniform(0, 180)",
        "degrees anticlockwise from +x");
  guess("slope", "uniform(1.5, 2.5)", "about the isothermal 2");
}

const MassModel* model_of(const Config& config, const std::string& section) {
  return config.given(section + ".model") ? find_mass_model(lower(config.word(section + ".model")))
                                          : nullptr;
}

bool has_strength(const Config& config, const std::string& section, const MassModel& model) {
  const auto given = [&](const std::string& name) {
    return config.given(text(section, '.', name));
  };
  return (model.one_of.empty() || std::ranges::any_of(model.one_of, given)) &&
         std::ranges::all_of(model.parameters, [&](const ParameterSpec& spec) {
           return spec.fallback != ParameterSpec::required || given(spec.name);
         });
}

/// The section that is to have the galaxy's priors. Empty if the user gave a whole lens of their
/// own, which [lens.main] never is, nor a lens that only perturbs another.
std::optional<std::string> main_section(const Config& config) {
  static const Words perturbers = split("shear convergence multipole");
  Words sections = config.sections("lens");
  std::erase_if(sections, [&](const std::string& section) {
    return !config.given(section + ".model") ||
           std::ranges::count(perturbers, lower(config.word(section + ".model"))) > 0;
  });
  const std::string section =
      sections.empty() || !config.keys_in("lens.main").empty() ? "lens.main" : sections.front();
  if (!config.given(section + ".model")) {
    return section;
  }
  const MassModel* model = model_of(config, section);
  const bool is_galaxy = model != nullptr && model->name != "map" && model->name != "members" &&
                         std::ranges::count(sections, section) > 0;
  return is_galaxy && (section == "lens.main" || !has_strength(config, section, *model))
             ? std::optional(section)
             : std::nullopt;
}

void suggest_shear(Draft& draft) {
  const Words sections = draft.config.sections("lens");
  const auto own = std::ranges::find_if(sections, [&](const std::string& section) {
    return model_of(draft.config, section) == find_mass_model("shear");
  });
  const std::string section = own == sections.end() ? "lens.shear" : *own;
  draft.suggest(section + ".model", "shear");
  // Four images of a point are likelier in a strong shear (Holder & Schechter 2003).
  const char* prior =
      draft.config.sections("point").empty() ? "normal(0, 0.04)" : "normal(0, 0.08)";
  draft.suggest(section + ".gamma1", prior);
  draft.suggest(section + ".gamma2", prior);
}

/// A config that fit would refuse is not written.
void require_strengths(const Config& config) {
  for (const std::string& section : config.sections("lens")) {
    if (const MassModel* model = model_of(config, section);
        model != nullptr && !has_strength(config, section, *model)) {
      Words needed = model->one_of.empty() ? Words() : Words{joined(model->one_of, " or ")};
      for (const ParameterSpec& spec : model->parameters) {
        if (spec.fallback == ParameterSpec::required) {
          needed.push_back(spec.name);
        }
      }
      config.fail(section + ".model", "it needs a number or a prior for ", joined(needed, ", "));
    }
  }
}

}  // namespace

std::optional<Point> galaxy_place(const Config& config, const ImageFrame& frame) {
  const Vector middle = config.numbers("image.mask_centre", 2, 2);
  const Grid& grid = frame.grid;
  const double radius = std::min(grid.pixel_scale * std::min(grid.size.nx, grid.size.ny) / 2,
                                 std::max(3.0, 20 * grid.pixel_scale));
  const std::optional<GalaxySighting> found =
      galaxy_in(config, frame, {{middle[0], middle[1]}, radius});
  return found ? std::optional(found->centre) : std::nullopt;
}

void suggest_galaxy(Draft& draft, const ImageFrame& frame) {
  const Config& config = draft.config;
  const Grid& grid = frame.grid;
  const double half_width = grid.pixel_scale * std::min(grid.size.nx, grid.size.ny) / 2;
  const double usual = std::min(half_width, std::max(3.0, 20 * grid.pixel_scale));
  const std::optional<Disc> given = masked_disc(config, frame);
  const Vector middle = config.numbers("image.mask_centre", 2, 2);
  const Disc disc = given.value_or(Disc{{middle[0], middle[1]}, usual});
  const std::optional<GalaxySighting> galaxy = galaxy_in(config, frame, {disc.centre, usual});
  if (config.given("image.mask_radius") || !given) {
    if (galaxy && length(galaxy->centre) > 4 * grid.pixel_scale) {
      draft.guess(
          "image.mask_centre",
          text(to_milliarcseconds(galaxy->centre.x), ' ', to_milliarcseconds(galaxy->centre.y)),
          "the galaxy nearest the middle; check that it is the lens");
    }
    draft.guess("image.mask_radius", rounded(usual), "where the search starts");
    if (!given) {
      draft.suggest("image.widest_mask", rounded(2 * usual),
                    "the fit widens it this far, if the arcs need that");
    }
  }
  if (const std::optional<std::string> section = main_section(config)) {
    draft.suggest(*section + ".model", "sie", "or epl, with slope = uniform(1.5, 2.5)");
    const MassModel& model = *model_of(config, *section);
    if (has_parameter(model, "theta_e") && !has_strength(config, *section, model)) {
      // A user's mask may be drawn close round the arcs.
      draft.guess(*section + ".theta_e",
                  text("uniform(", rounded(disc.radius / 10), ", ",
                       rounded(given ? disc.radius : std::min(half_width, 2 * usual) * 5 / 6), ")"),
                  "the Einstein radius, within the mask");
    }
    Warnings unused;
    const Affine placement = load_model_frame(config, frame, {}, {}, unused).placement;
    GalaxySighting light = galaxy.value_or(GalaxySighting{disc.centre});
    light.centre = placement(light.centre);
    light.angle = std::fmod(placement.linear.turn(light.angle) + 180, 180);
    suggest_shape(draft, *section, model, light, galaxy.has_value(), usual);
    suggest_shear(draft);
  }
  require_strengths(config);
  draft.suggest("light.galaxy.model", "mge",
                "the lens galaxy; remove this section if it is already subtracted");
}

}  // namespace lenstile
