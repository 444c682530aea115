#include "cli/init/init.hpp"
#include "core/points.hpp"
#include "io/image_sections.hpp"
#include "io/load_frame.hpp"
#include "io/load_image.hpp"

namespace lenstile {
namespace {

struct Wanted {
  std::string name;
  fs::path file;
  /// Empty unless it is picked from a file of several.
  std::string band = {};
};

Words listed_bands(const Config& settings) {
  return settings.given("image.band") ? split(lower(settings.word("image.band")), ", ") : Words();
}

/// The one that init would take alone comes first.
Words all_bands(const fs::path& file) {
  Config config;
  config.set("image.file", file.string());
  Words bands;
  for (const FilePart& part : parts_for(config, "image.file")) {
    if (!part.band.empty() && std::ranges::count(bands, part.band) == 0) {
      bands.push_back(part.band);
    }
  }
  if (bands.size() > 1) {
    Draft alone(config);
    suggest_image(alone);
    const std::string label = FitsName::of(alone.config.path("image.file")).extension;
    const std::vector<FilePart> parts = parts_of(FitsName::of(file).file);
    const std::string sharpest = std::ranges::find(parts, label, &FilePart::label)->band;
    std::stable_partition(bands.begin(), bands.end(),
                          [&](const std::string& band) { return band == sharpest; });
    return bands;
  }
  const Cube cube = open_fits(file);
  bands = plane_bands(cube);
  while (bands.size() < cube.planes.count() && cube.planes.count() > 1) {
    bands.push_back(text(bands.size() + 1));
  }
  return bands.empty() ? Words{""} : bands;
}

/// The words of each path that not all the paths have.
Words names_for(const std::vector<fs::path>& files) {
  const auto words_of = [](const fs::path& file) {
    return split(lower(file.string()), "/._-[], ");
  };
  Words names;
  for (const fs::path& file : files) {
    Words own = words_of(file);
    std::erase_if(own, [&](const std::string& word) {
      return std::ranges::all_of(files, [&](const fs::path& other) {
        return std::ranges::count(words_of(other), word) > 0;
      });
    });
    // One path may be the others' with nothing added.
    const std::string name =
        as_name(own.empty() ? lower(file.parent_path().filename().string()) : joined(own, "_"));
    const bool will_do = !name.empty() && name != "image" && name.size() <= 32 &&
                         std::ranges::count(names, name) == 0;
    names.push_back(will_do ? name : text("file", names.size() + 1));
  }
  return names;
}

std::vector<Wanted> wanted_images(const std::vector<fs::path>& files, const Config& settings) {
  const Words names = names_for(files);
  const Words listed = listed_bands(settings);
  std::vector<Wanted> wanted;
  for (std::size_t k = 0; k < files.size(); ++k) {
    const Words bands = listed == Words{"all"} ? all_bands(files[k])
                        : listed.size() > 1    ? listed
                                               : Words{""};
    for (const std::string& band : bands) {
      const std::string name = band.empty()       ? names[k]
                               : files.size() > 1 ? text(names[k], '_', band)
                                                  : band;
      wanted.push_back({as_name(lower(name)), files[k], band});
    }
  }
  return wanted;
}

/// The user's keys for one image, as those of a plain one.
Draft draft_for(const Wanted& image, const Config& given) {
  Words plain;
  for (const std::string kind : {"image", "psf"}) {
    for (const std::string& key : given.keys_in(kind)) {
      plain.push_back(text(kind, '.', key));
    }
  }
  Draft draft(given.for_image(image.name, plain));
  draft.suggest("image.file", image.file.string());
  if (!image.band.empty()) {
    draft.suggest("image.band", image.band);
  }
  Config& config = draft.config;
  // A whole exposure is cut round the lens.
  if (config.given("frame.centre_sky") && !config.given("image.centre") &&
      !config.given("image.centre_sky") && config.given("image.cutout")) {
    config.set("image.centre_sky", config.word("frame.centre_sky"));
  }
  return draft;
}

/// Images that do not say they are of one filter are kept apart, which cannot go wrong.
void name_band(Draft& own, const std::string& name) {
  const Cube cube = open_cube(own.config, "image.file");
  const std::string filter =
      filter_in(cube.header).empty() ? filter_in(cube.primary) : filter_in(cube.header);
  own.guess("image.band", filter.empty() ? name : filter,
            filter.empty()
                ? "its header names no filter; give exposures of one filter the same band"
                : "from its header");
}

/// Cut-outs often keep a WCS's orientation and lose its origin, so the galaxy must show where each
/// image lies.
void suggest_offset(Draft& own, const ImageFrame& frame, const Config& first,
                    const ImageFrame& first_frame) {
  constexpr double width = 0.05;
  Point offset;
  if (frame.wcs.gives_ra_dec() == first_frame.wcs.gives_ra_dec() &&
      own.config.sections("point").empty()) {
    const std::optional<Point> here = galaxy_place(own.config, frame);
    const std::optional<Point> there = galaxy_place(first, first_frame);
    Warnings unused;
    const ModelFrame model = load_model_frame(first, first_frame, {}, {}, unused);
    if (here && there) {
      offset = model.placement(*there) -
               (frame.wcs.gives_ra_dec() ? model.position_of(frame.sky_of(*here)) : *here);
    }
  }
  const bool is_far = length(offset) > 2 * width;
  for (const auto& [key, value] :
       {std::pair{"image.offset_x", offset.x}, {"image.offset_y", offset.y}}) {
    const std::string prior = text("normal(", is_far ? rounded(value) : "0", ", ", width, ")");
    is_far ? own.guess(key, prior, "this brings its galaxy onto the first image's")
           : own.suggest(key, prior, "the error of its pointing against the first image's");
  }
}

void centre_frame(const Config& given, Draft& first, const ImageFrame& frame) {
  if (given.given("frame.centre_sky")) {
    const Point at = frame.position_of(read_sky(given, "frame.centre_sky"));
    if (!first.config.given("image.mask_centre")) {
      first.config.set("image.mask_centre", text(exact(at.x), ' ', exact(at.y)));
    }
  } else if (frame.wcs.gives_ra_dec()) {
    const SkyPoint centre = frame.sky_of({});
    first.guess("frame.centre_sky", text(exact(centre.ra), ' ', exact(centre.dec)),
                "the middle of the first image");
  }
}

}  // namespace

bool asks_for_several(const std::vector<fs::path>& inputs, const Config& settings) {
  const Words bands = listed_bands(settings);
  return inputs.size() > 1 || bands.size() > 1 || bands == Words{"all"};
}

void suggest_several(Draft& draft, const std::vector<fs::path>& inputs) {
  const std::vector<Wanted> images = wanted_images(inputs, draft.config);
  if (listed_bands(draft.config).size() > 1 || listed_bands(draft.config) == Words{"all"}) {
    draft.config.set("image.band", "");
  }
  Words names(images.size());
  std::ranges::transform(images, names.begin(), &Wanted::name);
  const Config given = draft.config;
  for (const std::string& section : given.sections("image")) {
    if (section != "image" &&
        std::ranges::count(names, section.substr(section.find('.') + 1)) == 0) {
      given.fail(text(section, '.', given.keys_in(section).front()),
                 "there is no such image; they are named ", joined(names, ", "));
    }
  }
  // The user's keys come last, so that the images keep the order in which they were given.
  draft.config = {};
  std::optional<std::pair<Draft, ImageFrame>> first;
  for (const Wanted& image : images) {
    Draft own = draft_for(image, given);
    if (first && first->first.config.given("frame.centre_sky")) {
      own.config.set("frame.centre_sky", first->first.config.word("frame.centre_sky"));
    }
    const ImageFrame frame = suggest_inputs(own);
    name_band(own, image.name);
    if (first) {
      suggest_offset(own, frame, first->first.config, first->second);
    }
    draft.adopt(own, image.name);
    if (!first) {
      first.emplace(std::move(own), frame);
      centre_frame(given, first->first, frame);
    }
  }
  for (const auto& [key, setting] : given.settings()) {
    draft.config.set(key, setting.value);
  }
  if (first) {
    suggest_galaxy(first->first, first->second);
    draft.adopt(first->first);
  }
}

}  // namespace lenstile
