#include "formats/psf/mosaic.hpp"

#include "core/points.hpp"
#include "formats/contents.hpp"
#include "formats/psf/resample.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

void add_inputs(const fs::path& written, std::optional<double> weight,
                std::vector<MosaicInput>& inputs) {
  const FitsName name = FitsName::of(written);
  const std::vector<FilePart> chips = with_role(parts_of(name.file), Role::science);
  std::vector<fs::path> wanted{written};
  if (name.extension.empty() && !chips.empty()) {
    wanted.clear();
    for (const FilePart& chip : chips) {
      wanted.emplace_back(text(name.file.string(), '[', chip.label, ']'));
    }
  }
  for (const fs::path& path : wanted) {
    const Cube cube = open_fits(path);
    const Wcs wcs(cube.header, cube.name);
    if (!wcs.gives_ra_dec()) {
      refuse(cube.name, " has no WCS in RA and Dec: ", wcs.problem());
    }
    const auto stated = [&](const char* key) {
      return cube.header.number(key) ? cube.header.number(key) : cube.primary.number(key);
    };
    inputs.push_back({wcs, cube.size,
                      chips.size() > 1 ? std::optional(static_cast<int>(
                                             cube.header.number("EXTVER").value_or(1)))
                                       : std::nullopt,
                      weight.value_or(stated("EXPTIME").value_or(stated("EFFEXPTM").value_or(1)))});
    if (!(inputs.back().weight > 0)) {
      refuse("the weight of ", cube.name, " must be positive, not ", inputs.back().weight);
    }
  }
}

}  // namespace

std::vector<MosaicInput> read_mosaic_inputs(const fs::path& list) {
  std::vector<MosaicInput> inputs;
  const Words lines = read_lines(list, limits::config_bytes);
  for (std::size_t number = 0; number < lines.size(); ++number) {
    std::string line = trimmed(lines[number]);
    if (line.empty() || line[0] == '#') {
      continue;
    }
    const std::size_t gap = line.find_last_of(" \t,");
    const std::optional<double> weight =
        gap == std::string::npos ? std::nullopt : to_number(line.substr(gap + 1));
    line = weight ? line.substr(0, line.find_last_not_of(" \t,", gap) + 1) : line;
    try {
      add_inputs(list.parent_path() / line, weight, inputs);
    } catch (const InputError& error) {
      refuse(list.string(), ':', number + 1, ": ", error.what());
    }
    if (inputs.size() > limits::components) {
      refuse(list.string(), ": it has more exposures than the limit of ", limits::components);
    }
  }
  if (inputs.empty()) {
    refuse(list.string(), ": it lists no exposure");
  }
  return inputs;
}

bool covers(const MosaicInput& input, const Wcs& mosaic, Point pixel) {
  const SkyPoint sky = mosaic.sky_of(pixel);
  const Point middle = middle_pixel(Rect::of(input.size));
  // A distortion has no inverse far beyond its chip.
  const Point linear = input.wcs.steps_at(middle).inverse()(
      SkyProjection{input.wcs.sky_of(middle)}.position_of(sky));
  if (!(std::abs(linear.x) < 0.6 * input.size.nx && std::abs(linear.y) < 0.6 * input.size.ny)) {
    return false;
  }
  const Point at = input.wcs.pixel_of(sky) - middle;
  return std::abs(at.x) <= input.size.nx / 2.0 && std::abs(at.y) <= input.size.ny / 2.0;
}

PsfLibrary mosaic_library(std::vector<MosaicInput> inputs, std::vector<PsfLibrary> libraries,
                          const Wcs& mosaic, Point centre, double step, double drop) {
  PsfLibrary made{1 / step, {}, {}, {}, libraries.front().centred_on_sample};
  made.at = [=, inputs = std::move(inputs), libraries = std::move(libraries)](Point place) {
    const Point pixel = place - Point{1, 1};
    const bool is_covered = std::ranges::any_of(
        inputs, [&](const MosaicInput& input) { return covers(input, mosaic, pixel); });
    Image sum;
    for (std::size_t k = 0; k < inputs.size(); ++k) {
      const MosaicInput& input = inputs[k];
      if (is_covered && !covers(input, mosaic, pixel)) {
        continue;
      }
      // No data lie where nothing covers the mosaic, so any PSF will do.
      const Point at = is_covered ? input.wcs.pixel_of(mosaic.sky_of(pixel))
                                  : middle_pixel(Rect::of(input.size));
      const double samples = libraries[k].oversample;
      const Linear source = Linear{samples * step, 0, 0, samples * step} *
                            input.wcs.steps_at(at).inverse() * mosaic.steps_at(pixel);
      const Image own = libraries[k].at(input.wcs.from_physical().inverse()(at + Point{1, 1}));
      const Image turned =
          turned_about(drop > 0 ? smeared(own, drop * samples) : own, centre, source);
      if (sum.values.empty()) {
        sum = Image(turned.size);
      }
      add_scaled(sum.values, input.weight / turned.sum(), turned.values);
    }
    return sum;
  };
  return made;
}

}  // namespace lenstile
