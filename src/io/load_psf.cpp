#include "io/load_psf.hpp"

#include <array>
#include <cmath>

#include "core/points.hpp"
#include "formats/psf/library.hpp"

namespace lenstile {
namespace {

Point centroid_of(const Image& psf) {
  Point moment;
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    moment = {moment.x + x * psf(x, y), moment.y + y * psf(x, y)};
  });
  return {moment.x / psf.sum(), moment.y / psf.sum()};
}

Point nominal_centre(Size size) { return {std::floor(size.nx / 2.0), std::floor(size.ny / 2.0)}; }

/// How the planes of a plain file lie over the image.
Size layout_of(const Config& config, const Cube& file) {
  const std::size_t count = file.planes.count();
  if (file.planes.ny > 1 || count == 1 || file.header.number("NAXIS") == 4) {
    return file.planes;
  }
  const int side = static_cast<int>(std::lround(std::sqrt(count)));
  if (config.given("psf.file_grid") && config.size("psf.file_grid").count() == count) {
    return config.size("psf.file_grid");
  }
  if (config.given("psf.grid") && config.size("psf.grid").count() == count) {
    return config.size("psf.grid");
  }
  if (!config.given("psf.grid") && !config.given("psf.file_grid") &&
      Size{side, side}.count() == count) {
    return {side, side};
  }
  config.fail(
      "psf.grid", file.name, " has ", count,
      " PSFs in a row; give their layout as psf.grid or, to resample them, as psf.file_grid");
}

/// The samples at each tile's centre.
PsfField field_of(const PsfLibrary& library, const Config& config, const Cube& file,
                  const ImageFrame& frame, double detector_pixels, Warnings& warnings) {
  const Size image = frame.grid.size;
  const Size tiles = config.given("psf.grid")
                         ? config.size("psf.grid")
                         : Size{std::clamp(image.nx / 32, 1, 20), std::clamp(image.ny / 32, 1, 20)};
  const Vector origin = config.numbers("psf.origin", 2, 2);
  const auto on_detector = [=, cutout = frame.cutout](double across, double up) {
    return Point{origin[0] + detector_pixels * (cutout.x0 + across * image.nx - 0.5),
                 origin[1] + detector_pixels * (cutout.y0 + up * image.ny - 0.5)};
  };
  const Point middle = on_detector(0.5, 0.5);
  if (const Rect covers = library.covers;
      !covers.empty() && (middle.x < covers.x0 || middle.x > covers.x1 || middle.y < covers.y0 ||
                          middle.y > covers.y1)) {
    warnings.push_back(text("the image's centre is at (", middle.x, ", ", middle.y,
                            ") on the detector, beyond the PSFs of ", file.name,
                            "; check psf.origin"));
  }
  return {file.size, tiles, [=](int column, int row) {
            return library.at(on_detector((column + 0.5) / tiles.nx, (row + 0.5) / tiles.ny));
          }};
}

/// Centres, resamples and cuts a file's samples as the config asks, for a star that lies off its
/// pixel's centre by an offset.
std::function<Image(Image, Point)> preparation(const Config& config, Size samples, double step,
                                               bool is_library) {
  const std::string rule = config.given("psf.centre") ? lower(config.word("psf.centre")) : "";
  // An oversampled array of even size is centred between its middle samples, as its makers write
  // it.
  Point centre = step == 1 && !is_library ? nominal_centre(samples)
                                          : Point{(samples.nx - 1) / 2.0, (samples.ny - 1) / 2.0};
  if (!rule.empty() && rule != "centroid" && rule != "peak") {
    const Vector at = config.numbers("psf.centre", 2, 2);
    centre = {at[0], at[1]};
    if (at[0] < 0 || at[1] < 0 || at[0] > samples.nx - 1 || at[1] > samples.ny - 1) {
      config.fail("psf.centre", "it lies outside the ", samples, " samples of the PSF");
    }
  }
  const bool untouched = step == 1 && rule.empty() && !is_library;
  const bool integrate =
      step < 1 &&
      !(config.given("psf.includes_pixel") ? config.flag("psf.includes_pixel") : is_library);
  const Size natural =
      untouched ? samples : to_image_pixels(Image(samples), centre, step, integrate).size;
  const Size size = config.given("psf.size") ? config.size("psf.size") : natural;
  const Size kept{std::min(size.nx, natural.nx), std::min(size.ny, natural.ny)};
  if (std::max(kept.nx, kept.ny) > limits::psf_side) {
    config.fail("psf.file", "its ", kept, " PSFs are past the limit of ", limits::psf_side,
                " pixels a side; give psf.size");
  }
  return [=](Image psf, Point offset) {
    const int peak = static_cast<int>(std::ranges::max_element(psf.values) - psf.values.begin());
    const std::div_t place = std::div(peak, samples.nx);
    const Point at = rule == "peak" ? Point{1.0 * place.rem, 1.0 * place.quot} : centre;
    if (!untouched || square(offset) > 0) {
      psf = to_image_pixels(psf, (rule == "centroid" ? centroid_of(psf) : at) - (1 / step) * offset,
                            step, integrate);
    }
    return psf.crop(
        Rect::of(kept).shifted(psf.size.nx / 2 - kept.nx / 2, psf.size.ny / 2 - kept.ny / 2));
  };
}

Image with_flux(Image psf, const std::string& name, int column, int row) {
  double absolute = 0;
  for (const double value : psf.values) {
    absolute += std::abs(value);
  }
  if (!(psf.sum() > 1e-6 * absolute)) {
    refuse(name, ": the PSF of tile (", column, ", ", row, ") sums to ", psf.sum(),
           ", so it cannot be normalised");
  }
  return psf;
}

LoadedPsf from_file(const Config& config, const ImageFrame& frame, Warnings& warnings) {
  const Cube file = open_cube(config, "psf.file");
  if (std::max(file.size.nx, file.size.ny) > limits::psf_samples) {
    config.fail("psf.file", file.name, ": its ", file.size, " PSFs are past the limit of ",
                limits::psf_samples, " samples a side");
  }
  std::optional<PsfLibrary> library = read_stdpsf(
      file, config.given("psf.chip") ? std::optional(config.count("psf.chip")) : std::nullopt,
      warnings);
  library = library ? library : read_stpsf_grid(file);
  library = library ? library : read_psfex(file);
  if (!library && !config.given("psf.oversample") &&
      file.header.number("OVERSAMP").value_or(1) != 1) {
    warnings.push_back(text(file.name, " has OVERSAMP = ", *file.header.number("OVERSAMP"),
                            " but is taken to be in the image's pixels; set psf.oversample"));
  }
  const double detector_pixels =
      frame.grid.pixel_scale /
      config.number_if_given("psf.detector_scale").value_or(frame.grid.pixel_scale);
  const double step =
      1 / (detector_pixels *
           config.number_if_given("psf.oversample").value_or(library ? library->oversample : 1));
  PsfField samples;
  if (library) {
    samples = field_of(*library, config, file, frame, detector_pixels, warnings);
  } else {
    samples = {file.size, layout_of(config, file), {}};
    samples.at = [file, columns = samples.tiles.nx](int column, int row) {
      return read_psf_plane(file, row * columns + column);
    };
  }
  const auto shifted =
      [samples, name = file.name,
       prepare = preparation(config, file.size, step, library.has_value())](Point offset) {
        const auto at = [=](int column, int row) {
          const Image raw = with_flux(samples.at(column, row), name, column, row);
          return normalised(with_flux(prepare(raw, offset), name, column, row));
        };
        return PsfField{prepare(Image(samples.kernel, 1), offset).size, samples.tiles, at};
      };
  LoadedPsf loaded{shifted({})};
  // Finer samples either include the pixel or are summed over it.
  if (step < 1 || !config.given("psf.includes_pixel") || config.flag("psf.includes_pixel")) {
    loaded.includes_pixel = true;
    loaded.shifted = shifted;
  }
  return loaded;
}

PsfField built_in(const Config& config) {
  if (config.choice<int>("psf.model") == 1) {
    return gaussian_field({1, 1}, {1, 1}, 0, 0);
  }
  const Vector fwhm = config.numbers("psf.fwhm", 1, 2);
  if (std::ranges::min(fwhm) < 0) {
    config.fail("psf.fwhm", "a width cannot be negative");
  }
  const Size one_or_many = fwhm.front() == fwhm.back() ? Size{1, 1} : Size{8, 8};
  return gaussian_field(config.given("psf.size") ? config.size("psf.size") : Size{33, 33},
                        config.given("psf.grid") ? config.size("psf.grid") : one_or_many,
                        fwhm.front(), fwhm.back());
}

}  // namespace

LoadedPsf load_psf(const Communicator& comm, const Config& config, const ImageFrame& frame,
                   Warnings& warnings) {
  LoadedPsf loaded;
  PsfField& field = loaded.field;
  std::array<double, 2> offset{};
  comm.agree([&] {
    if (!config.given("psf.file") && !config.given("psf.model")) {
      config.fail("psf.file", "it is needed, or psf.model");
    }
    loaded =
        config.given("psf.file") ? from_file(config, frame, warnings) : LoadedPsf{built_in(config)};
    const PsfField own = field;
    const auto count = static_cast<int>(own.tiles.count());
    for (int tile = comm.rank(); tile < count && config.given("psf.file"); tile += comm.size()) {
      const Point centroid = centroid_of(own.at(tile % own.tiles.nx, tile / own.tiles.nx));
      offset[0] += (centroid.x - nominal_centre(own.kernel).x) / count;
      offset[1] += (centroid.y - nominal_centre(own.kernel).y) / count;
    }
    if (config.given("psf.grid") && (count > 1 || config.size("psf.grid").count() == 1)) {
      field = resampled(own, config.size("psf.grid"));
      if (loaded.shifted) {
        loaded.shifted = [shifted = loaded.shifted, tiles = field.tiles](Point by) {
          return resampled(shifted(by), tiles);
        };
      }
    }
    if (field.tiles.nx > frame.grid.size.nx || field.tiles.ny > frame.grid.size.ny) {
      config.fail("psf.grid", field.tiles, " tiles are more than the image's ", frame.grid.size,
                  " pixels");
    }
  });
  comm.sum(offset);
  if (std::max(std::abs(offset[0]), std::abs(offset[1])) > 0.3 && !config.given("psf.centre")) {
    warnings.push_back(
        text("the PSF's centroid is (", offset[0], ", ", offset[1],
             ") pixels from its assumed centre, which shifts the model; set psf.centre"));
  }
  return loaded;
}

BlurOptions load_blur_options(const Config& config, bool approximate) {
  const auto engine = config.choice<Engine>("psf.engine");
  return {config.choice<Interpolation>("psf.interpolation"),
          config.choice<Boundary>("psf.boundary"), engine,
          config.number_if_given("psf.tolerance")
              .value_or(approximate || engine == Engine::lowrank ? 1e-5 : 0)};
}

}  // namespace lenstile
