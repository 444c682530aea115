#include "io/psf_sampling.hpp"

#include "formats/psf/plain.hpp"

namespace lenstile {
namespace {

/// Headers round their scales, and a detector's varies across it.
double snapped(double ratio, double tolerance) {
  const double whole = std::round(ratio);
  return std::abs(ratio - whole) < tolerance * whole ? whole : ratio;
}

std::optional<Linear> given_turn(const Config& config) {
  if (!config.given("psf.angle")) {
    return std::nullopt;
  }
  const double angle = radians(config.number("psf.angle"));
  return Linear{std::cos(angle), std::sin(angle), -std::sin(angle), std::cos(angle)};
}

PsfSampling library_sampling(const Config& config, const Cube& file, const PsfLibrary& library,
                             const ImageFrame& frame, Remarks& remarks) {
  const double pixel = frame.grid.pixel_scale;
  double detector_pixels = 1;
  if (config.given("psf.detector_scale")) {
    detector_pixels = pixel / config.number("psf.detector_scale");
  } else if (library.detector_scale) {
    detector_pixels = snapped(pixel / *library.detector_scale, 0.02);
    remarks.note(file.name, ": its detector's pixels are ", *library.detector_scale, " arcsec");
  } else {
    remarks.note(file.name,
                 ": the image is taken to have its detector's pixels; "
                 "psf.detector_scale gives another size");
  }
  if (!config.given("psf.angle")) {
    remarks.note(file.name,
                 ": the image is taken to have its detector's orientation; for a mosaic, give "
                 "psf.exposures or psf.angle");
  }
  return {
      1 / (detector_pixels * config.number_if_given("psf.oversample").value_or(library.oversample)),
      detector_pixels, given_turn(config)};
}

double step_of_plain(const Config& config, const Cube& file, const ImageFrame& frame,
                     Remarks& remarks) {
  const double pixel = frame.grid.pixel_scale;
  const double detector = config.number_if_given("psf.detector_scale").value_or(pixel) / pixel;
  if (config.given("psf.oversample")) {
    return detector / config.number("psf.oversample");
  }
  if (const std::optional<double> spacing = stated_spacing(file, frame)) {
    const double step = 1 / snapped(pixel / *spacing, 0.005);
    if (step > 4 || step < 1e-3) {
      config.fail("psf.file", file.name, " gives ", *spacing, " arcsec a sample, and the image ",
                  pixel, " a pixel; if that is wrong, give psf.oversample");
    }
    if (step > 1.05) {
      remarks.warn(file.name, " has samples of ", *spacing, " arcsec, coarser than the image's ",
                   pixel, ", and is interpolated; if its header is wrong, give psf.oversample = 1");
    } else if (step != 1) {
      remarks.note(file.name, " has samples of ", *spacing,
                   " arcsec, and is brought to the image's ", pixel);
    }
    return step;
  }
  const std::optional<double> factor = stated_oversampling(file);
  if (factor.value_or(1) != 1) {
    remarks.note(file.name, " is oversampled ", factor.value_or(1), " times, by its header");
  } else if (!factor && detector == 1) {
    remarks.note(file.name, " gives no scale, so it is taken to be in the image's pixels");
  }
  return detector / factor.value_or(1);
}

}  // namespace

PsfSampling psf_sampling(const Config& config, const Cube& file,
                         const std::optional<PsfLibrary>& library, const ImageFrame& frame,
                         Remarks& remarks) {
  if (library) {
    return library_sampling(config, file, *library, frame, remarks);
  }
  const std::optional<Linear> turn =
      config.given("psf.angle") ? given_turn(config) : stated_turn(file, frame);
  if (turn && !config.given("psf.angle")) {
    remarks.note(file.name, " is turned by ", std::lround(turn->inverse().turn(0)), " degrees",
                 turn->determinant() < 0 ? " and mirrored" : "", ", from its WCS to the image's");
  }
  return {step_of_plain(config, file, frame, remarks), 1, turn};
}

}  // namespace lenstile
