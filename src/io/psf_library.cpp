#include "io/psf_library.hpp"

#include "blur/psf_variation.hpp"
#include "formats/psf/mosaic.hpp"
#include "formats/psf/plain.hpp"

namespace lenstile {
namespace {

std::optional<PsfLibrary> library_in(const Cube& file, std::optional<int> chip,
                                     Warnings& warnings) {
  std::optional<PsfLibrary> library = read_stdpsf(file, chip, warnings);
  library = library ? library : read_stpsf_grid(file, warnings);
  return library ? library : read_psfex(file);
}

std::optional<int> given_chip(const Config& config) {
  return config.given("psf.chip") ? std::optional(config.count("psf.chip")) : std::nullopt;
}

/// One PSF for the whole detector.
PsfLibrary uniform_library(const Config& config, const Cube& file, double detector_scale) {
  if (file.planes.count() > 1) {
    config.fail(
        "psf.exposures", file.name,
        " is a cube of tiles, which lie on the image already; it needs a library or one PSF");
  }
  const std::optional<double> spacing =
      stated_spacing(file, {{{1, 1}, detector_scale, {}}, {}, {}, {}, ""});
  const double samples =
      spacing ? detector_scale / *spacing : stated_oversampling(file).value_or(1);
  return {samples,
          [psf = read_psf_plane(file, 0)](Point) { return psf; },
          {},
          {},
          config.number_if_given("psf.oversample").value_or(samples) == 1};
}

std::optional<double> drizzle_drop(const Config& config) {
  const Cube image = open_cube(config, "image.file");
  std::optional<double> drop = config.number_if_given("psf.pixfrac");
  for (const Header* header : {&image.header, &image.primary}) {
    for (const char* key : {"D001PIXF", "PIXFRAC"}) {
      drop = drop ? drop : header->number(key);
    }
  }
  return drop;
}

PlacedLibrary averaged_over_exposures(const Config& config, const Cube& file,
                                      const ImageFrame& frame, Remarks& remarks) {
  const std::string key = "psf.exposures";
  for (const char* other : {"psf.angle", "psf.origin", "psf.detector_scale", "psf.centre"}) {
    if (config.given(other)) {
      config.fail(other, "give it or ", key, ", not both");
    }
  }
  if (!frame.wcs.gives_ra_dec() || !config.given("image.file")) {
    config.fail(key, "the image has no WCS in RA and Dec to place them by");
  }
  std::vector<MosaicInput> inputs = read_mosaic_inputs(config.path(key));
  const auto under = std::ranges::count_if(inputs, [&](const MosaicInput& input) {
    return covers(input, frame.wcs, middle_pixel(frame.cutout));
  });
  if (under == 0) {
    config.fail(key, "none of them covers the middle of the image");
  }
  const double detector_scale = std::sqrt(std::abs(
      inputs.front().wcs.steps_at(middle_pixel(Rect::of(inputs.front().size))).determinant()));
  std::vector<PsfLibrary> libraries;
  bool includes_pixel = true;
  for (const MosaicInput& input : inputs) {
    Warnings warnings;
    const std::optional<PsfLibrary> own =
        library_in(file, input.chip ? input.chip : given_chip(config), warnings);
    PsfLibrary& library =
        libraries.emplace_back(own ? *own : uniform_library(config, file, detector_scale));
    library.oversample = config.number_if_given("psf.oversample").value_or(library.oversample);
    includes_pixel = config.given("psf.includes_pixel") ? config.flag("psf.includes_pixel")
                                                        : own || library.oversample <= 1;
    for (const std::string& warning : warnings) {
      remarks.warn(warning);
    }
  }
  const std::optional<double> drop = drizzle_drop(config);
  remarks.note(
      file.name, " is turned to the image and averaged over ", under, " exposure(s)",
      drop ? text(", and broadened as by drizzling with a pixfrac of ", *drop)
           : "; the header has no pixfrac, so it is not broadened, and psf.pixfrac gives one");
  const double step = detector_scale / (libraries.front().oversample * frame.grid.pixel_scale);
  const Point centre = libraries.front().centred_on_sample
                           ? Point{std::floor(file.size.nx / 2.0), std::floor(file.size.ny / 2.0)}
                           : middle_pixel(Rect::of(file.size));
  // To second order, the detector's pixel and the drop are one wider square.
  const double width = std::hypot(drop.value_or(0), includes_pixel ? 0 : 1);
  return {.library = mosaic_library(std::move(inputs), std::move(libraries), frame.wcs, centre,
                                    step, width),
          .samples = file.size,
          .sampling = {step},
          .lacks_pixel = drop.has_value()};
}

}  // namespace

std::optional<PlacedLibrary> open_library(const Config& config, const Cube& file,
                                          const ImageFrame& frame, Remarks& remarks) {
  if (config.given("psf.exposures")) {
    return averaged_over_exposures(config, file, frame, remarks);
  }
  const std::optional<PsfLibrary> library = library_in(file, given_chip(config), remarks.warnings);
  if (!library) {
    return std::nullopt;
  }
  const PsfSampling sampling = psf_sampling(config, file, library, frame, remarks);
  const Vector origin = config.numbers("psf.origin", 2, 2);
  const double scale = sampling.detector_pixels;
  const PlacedLibrary placed{
      *library,
      file.size,
      sampling,
      {Linear{scale, 0, 0, scale} * sampling.turn.value_or(Linear()), {origin[0], origin[1]}},
      config.given("psf.includes_pixel") && !config.flag("psf.includes_pixel")};
  const Point middle = placed.to_library(middle_pixel(frame.cutout));
  if (const Rect known = library->covers;
      !known.empty() &&
      (middle.x < known.x0 || middle.x > known.x1 || middle.y < known.y0 || middle.y > known.y1)) {
    remarks.warn("the image's centre is at (", middle.x, ", ", middle.y,
                 ") on the detector, beyond the PSFs of ", file.name, "; check psf.origin");
  }
  return placed;
}

PsfField tiles_of(const PlacedLibrary& placed, const Config& config, const ImageFrame& frame) {
  const auto at = [placed, cutout = frame.cutout](double across, double up) {
    return placed.library.at(placed.to_library(
        {cutout.x0 + across * cutout.width() - 0.5, cutout.y0 + up * cutout.height() - 0.5}));
  };
  const Size tiles =
      config.given("psf.grid") ? config.size("psf.grid") : tiles_to_follow(at, frame.grid.size);
  // A tile is asked for once for each ray's place within a pixel.
  const auto latest = std::make_shared<std::pair<std::pair<int, int>, Image>>();
  return {placed.samples, tiles, [=](int column, int row) {
            if (latest->second.values.empty() || latest->first != std::pair{column, row}) {
              *latest = {{column, row}, at((column + 0.5) / tiles.nx, (row + 0.5) / tiles.ny)};
            }
            return latest->second;
          }};
}

}  // namespace lenstile
