#include "data/exposures.hpp"
#include "io/load_components.hpp"
#include "io/load_image.hpp"
#include "lenstile/model/search_options.hpp"

namespace lenstile {
namespace {

Raster modelled_source(const Config& config, const std::string& section, const Grid& grid) {
  const LightModel& model = source_models()[config.choice<std::size_t>(section + ".model")];
  std::vector<ParameterSpec> specs = model.parameters;
  std::erase_if(specs,
                [](const ParameterSpec& spec) { return spec.name == "x" || spec.name == "y"; });
  Scene scratch;
  add_parameters(config, section, specs, {}, scratch);
  scratch.parameters.resolve();
  if (!scratch.parameters.free().empty()) {
    config.fail(scratch.parameters.free().front().name,
                "a simulated source needs a number, not a prior");
  }
  Arguments arguments = scratch.parameters.of(section, {});
  arguments.insert({{"x", grid.centre.x}, {"y", grid.centre.y}, {"amplitude", 1}});
  return {grid.size, [=, render = model.render](Rect rect) {
            Image image(rect.size());
            add_scaled(image.values, arguments.at("amplitude"),
                       render(arguments, grid, rect).values);
            return image;
          }};
}

/// Checked whole, but read again by parts, so that no rank keeps all of it.
Raster source_file(const Config& config, const std::string& key, const Cube& file,
                   std::optional<Size>& size) {
  read_finite_image(file);
  if (size && *size != file.size) {
    config.fail(key, file.name, " has the shape ", file.size, ", but the source's size is ", *size);
  }
  size = file.size;
  return file.raster();
}

void complete_for_simulation(const Config& config, const ImageFrame& frame, SourcePlane& source) {
  GridRequest& grid = source.grid;
  const std::string file_key = source.section + ".file";
  if (config.given(file_key)) {
    const Cube file = open_cube(config, file_key);
    grid.size.reset();
    source.truth = source_file(config, file_key, file, grid.size);
    grid.pixel_scale =
        grid.pixel_scale
            ? grid.pixel_scale
            : Wcs(file.header, file.name).pixel_scale(middle_pixel(Rect::of(file.size)));
  } else if (!config.given(source.section + ".model")) {
    config.fail(file_key, "simulate needs it, or ", source.section, ".model");
  }
  const Grid complete{grid.size.value_or(frame.grid.size),
                      grid.pixel_scale.value_or(frame.grid.pixel_scale),
                      {grid.x.value_or(0), grid.y.value_or(0)}};
  grid = GridRequest::exactly(complete);
  if (!source.truth) {
    source.truth = modelled_source(config, source.section, complete);
  }
}

bool holds_used_pixel(const Raster& region, const Observation& observation) {
  bool found = false;
  for_each_band(Communicator::self(), observation.active, [&](Rect band) {
    const Image flags = found ? Image() : region.read(band);
    if (std::ranges::none_of(flags.values, [](double flag) { return std::abs(flag) > 0; })) {
      return;
    }
    const Image weights = observation.read(band).weight;
    for (std::size_t i = 0; i < band.count(); ++i) {
      found = found || (std::abs(flags.values[i]) > 0 && weights.values[i] > 0);
    }
  });
  return found;
}

/// Whether a key asks for something that only the fit on a grid has.
bool tunes_grid_search(const Config& config) {
  return config.choice<Objective>("search.objective") != Objective::evidence ||
         !config.flag("search.coarse_to_fine") || config.number_if_given("search.envelope") ||
         config.number_if_given("solver.lambda") || config.given("solver.regularisation") ||
         config.given("solver.method");
}

/// Whether the section names a system of [positions].
bool is_tied(const Config& config, const std::string& section, const std::string& first) {
  const bool tied = config.given(section + ".system");
  if (tied != config.given(first + ".system")) {
    config.fail((tied ? first : section) + ".system", "it is needed, because [",
                tied ? section : first, "] has one: either every source names a system, or none");
  }
  if (!tied && config.choice<Corrections>(section + ".corrections") != Corrections::none) {
    config.fail(section + ".corrections", "they are made at the images of a system, so they need ",
                section, ".system");
  }
  return tied;
}

}  // namespace

Words source_sections(const Config& config) {
  Words sections = config.sections("source");
  if (sections.empty()) {
    sections = {"source"};
  }
  if (sections.size() > limits::sources) {
    refuse("there are more sources than the limit of ", limits::sources);
  }
  // Beside named sources, a [source] with a redshift alone says what the lens's angles refer to.
  if (sections.size() > 1 && config.keys_in("source") == Words{"redshift"}) {
    std::erase(sections, "source");
  }
  return sections;
}

void choose_source_kind(const Config& config, bool searching, Scene& scene) {
  scene.neighbours = load_neighbours(config);
  for (SourcePlane& source : scene.sources) {
    const std::string key = source.section + ".kind";
    const int asked = config.choice<int>(key);
    if (config.given(source.section + ".system")) {
      if (asked > 0 && static_cast<SourceKind>(asked - 1) == SourceKind::sersic) {
        config.fail(key, "it must be adaptive or auto, because ", source.section,
                    ".system is given");
      }
      source.kind = SourceKind::adaptive;
      continue;
    }
    std::string obstacle;
    for (const std::string& name : split("size pixel_scale x y region truth")) {
      if (config.given(text(source.section, '.', name))) {
        obstacle = text(source.section, '.', name, " is given");
      }
    }
    if (scene.sources.size() > 1) {
      obstacle = "there are several sources";
    }
    const bool needs_no_grid = has_several_images(scene);
    if (asked > 0) {
      source.kind = static_cast<SourceKind>(asked - 1);
    } else if (obstacle.empty() &&
               (needs_no_grid ||
                ((searching || !config.sections("point").empty()) && !tunes_grid_search(config)))) {
      source.kind = SourceKind::adaptive;
    }
    if (needs_no_grid && (source.kind == SourceKind::grid || !obstacle.empty())) {
      config.fail(
          key,
          "several images need one adaptive or Sersic source, or sources that each name a system",
          obstacle.empty() ? "" : ", but ", obstacle);
    }
    if (source.kind != SourceKind::grid && !obstacle.empty()) {
      config.fail(key, "it must be grid or auto, because ", obstacle);
    }
    if (config.given(source.section + ".clumps")) {
      source.clumps = config.count(source.section + ".clumps");
    }
  }
}

void load_sources(const Config& config, const ImageFrame& frame, bool simulating, Scene& scene,
                  Remarks& remarks) {
  const Words sections = source_sections(config);
  for (const std::string& section : sections) {
    const bool tied = is_tied(config, section, sections.front());
    SourcePlane& source = scene.sources.emplace_back(SourcePlane{section, {}});
    source.grid = {config.given(section + ".size") ? std::optional(config.size(section + ".size"))
                                                   : std::nullopt,
                   config.number_if_given(section + ".pixel_scale"),
                   config.number_if_given(section + ".x"), config.number_if_given(section + ".y")};
    if (config.given(section + ".region")) {
      if (has_several_images(scene)) {
        config.fail(section + ".region",
                    "it lies on one image, and there are several; mask those instead");
      }
      source.region = load_mask(config, section + ".region", frame, remarks);
      if (!simulating && !holds_used_pixel(*source.region, scene.first().observation)) {
        config.fail(section + ".region", "it holds none of the pixels that are used");
      }
    }
    if (simulating) {
      complete_for_simulation(config, frame, source);
    } else if (const std::string key = section + ".truth"; config.given(key)) {
      source.truth = source_file(config, key, open_cube(config, key), source.grid.size);
    }
    if (sections.size() > 1 && !tied && !source.region && !source.grid.is_complete()) {
      config.fail(
          section + ".region",
          "with several sources each needs a system, a region, or a grid with size, pixel_scale, x "
          "and y");
    }
  }
}

}  // namespace lenstile
