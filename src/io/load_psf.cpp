#include "io/load_psf.hpp"

#include <array>
#include <cmath>
#include <map>
#include <mutex>

#include "core/points.hpp"
#include "formats/psf/cells.hpp"
#include "formats/psf/plain.hpp"
#include "formats/psf/resample.hpp"
#include "io/load_stars.hpp"
#include "io/psf_library.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

Point nominal_centre(Size size) { return {std::floor(size.nx / 2.0), std::floor(size.ny / 2.0)}; }

/// How the planes of a plain file lie over the image.
Size layout_of(const Config& config, const Cube& file, Remarks& remarks) {
  refuse_other_than_tiles(file);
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
    remarks.note(file.name, ": its ", count, " planes are taken as ", Size{side, side},
                 " tiles over the image, with x fastest");
    return {side, side};
  }
  config.fail(
      "psf.grid", file.name, " has ", count,
      " PSFs in a row; give their layout as psf.grid or, to resample them, as psf.file_grid");
}

/// An even side has no middle sample, and makers differ on where they put the star. So if the whole
/// PSF lies away from the usual place, its core decides.
std::optional<Point> unusual_centre(const Cube& file, double step, Remarks& remarks) {
  if (file.size.nx % 2 == 1 && file.size.ny % 2 == 1) {
    return std::nullopt;
  }
  const Image psf = read_psf_plane(file, static_cast<int>(file.planes.count() / 2));
  const Point usual = step == 1 ? nominal_centre(psf.size) : middle_pixel(Rect::of(psf.size));
  const Point core = core_of(psf).value_or(usual);
  const double away = std::max(std::abs(core.x - usual.x), std::abs(core.y - usual.y));
  // The two conventions are half a sample apart.
  if (!(away > 0.35 && length(centroid_of(psf) - core) < length(core - usual))) {
    return std::nullopt;
  }
  remarks.note(file.name, ": its core, at sample (", core.x, ", ", core.y,
               "), is taken as its centre");
  return core;
}

/// Centres, resamples and cuts a file's samples as the config asks, for a star that lies off its
/// pixel's centre by an offset.
std::function<Image(Image, Point)> preparation(const Config& config, Size samples,
                                               const PsfSampling& sampling,
                                               const std::optional<PlacedLibrary>& library,
                                               std::optional<Point> core = {}) {
  const double step = sampling.step;
  const bool is_library = library.has_value();
  const std::string rule = config.given("psf.centre") ? lower(config.word("psf.centre")) : "";
  // An oversampled array of even size is centred between its middle samples, as its makers write
  // it.
  Point centre = (library ? library->library.centred_on_sample : step == 1)
                     ? nominal_centre(samples)
                     : middle_pixel(Rect::of(samples));
  centre = core.value_or(centre);
  if (!rule.empty() && rule != "centroid" && rule != "peak") {
    const Vector at = config.numbers("psf.centre", 2, 2);
    centre = {at[0], at[1]};
    if (at[0] < 0 || at[1] < 0 || at[0] > samples.nx - 1 || at[1] > samples.ny - 1) {
      config.fail("psf.centre", "it lies outside the ", samples, " samples of the PSF");
    }
  }
  const bool untouched = step == 1 && rule.empty() && !core && !is_library && !sampling.turn;
  const bool integrate = step < 1 && (library ? library->lacks_pixel
                                              : !config.given("psf.includes_pixel") ||
                                                    !config.flag("psf.includes_pixel"));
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
    Point at = rule == "peak" ? Point{1.0 * place.rem, 1.0 * place.quot} : centre;
    at = rule == "centroid" ? centroid_of(psf) : at;
    if (sampling.turn) {
      psf = turned_about(psf, at, *sampling.turn);
    }
    if (!untouched || square(offset) > 0) {
      psf = to_image_pixels(psf, at - (1 / step) * offset, step, integrate);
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

void refuse_several_stars(const Config& config, const Cube& file) {
  if (file.planes.count() > 1 || (config.given("psf.centre") && config.given("psf.size"))) {
    return;
  }
  if (const int peaks = count_peaks(read_psf_plane(file, 0)); peaks > 1) {
    config.fail("psf.file", file.name, " has ", peaks,
                " separate peaks, as a sheet of stamps or a field of stars does; pick one with "
                "psf.centre and psf.size");
  }
}

/// A fit lays its blur out many times, and a tile is expensive to read and resample.
PsfField remembered(PsfField field) {
  constexpr std::size_t most_samples = std::size_t{2} << 20;
  if (field.tiles.count() * field.kernel.count() > most_samples) {
    return field;
  }
  struct Memory {
    std::mutex lock;
    std::map<std::pair<int, int>, Image> tiles;
  };
  field.at = [at = field.at, memory = std::make_shared<Memory>()](int column, int row) {
    const std::scoped_lock held(memory->lock);
    Image& tile = memory->tiles[{column, row}];
    return tile.values.empty() ? tile = at(column, row) : tile;
  };
  return field;
}

LoadedPsf in_image_pixels(const PsfField& samples, const std::string& name,
                          const std::function<Image(Image, Point)>& prepare) {
  const auto shifted = [=](Point offset) {
    const auto at = [=](int column, int row) {
      const Image raw = with_flux(samples.at(column, row), name, column, row);
      return normalised(with_flux(prepare(raw, offset), name, column, row));
    };
    return PsfField{prepare(Image(samples.kernel, 1), offset).size, samples.tiles, at};
  };
  return {remembered(shifted({})), true, shifted};
}

LoadedPsf from_library(const Config& config, const PlacedLibrary& library, const std::string& name,
                       const ImageFrame& frame) {
  return in_image_pixels(tiles_of(library, config, frame), name,
                         preparation(config, library.samples, library.sampling, library));
}

/// STPSF writes its optics alone first, and then the PSF with the detector's effects, each both
/// oversampled and in the detector's pixels. The last serves unless finer samples are needed.
Cube open_psf(const Config& config, const ImageFrame& frame, Remarks& remarks) {
  const std::vector<FilePart> parts = parts_for(config, "psf.file");
  Words wanted = split("DET_DIST OVERDIST OVERSAMP DET_SAMP");
  std::erase_if(wanted, [&](const std::string& name) {
    return std::ranges::count(parts, name, &FilePart::label) == 0;
  });
  if (wanted.size() < 2) {
    return open_cube(config, "psf.file");
  }
  const auto open = [&](const std::string& name) {
    return open_fits(text(config.path("psf.file").string(), '[', name, ']'));
  };
  Cube file = open(wanted[0]);
  if (wanted[1] == "OVERDIST" &&
      (config.number_if_given("psf.oversample").value_or(1) > 1 ||
       file.header.number("PIXELSCL").value_or(0) > 1.05 * frame.grid.pixel_scale)) {
    file = open(wanted[1]);
  }
  remarks.note(file.name, " is used, of STPSF's ", labels_of(parts));
  return file;
}

/// The pixels of image.file that a cube's tiles cover.
Rect area_of_tiles(const Config& config, const Cube& file, Size tiles, const ImageFrame& frame) {
  const Rect whole = Rect::of(frame.file_size);
  if (config.given("psf.covers")) {
    return config.choice<int>("psf.covers") == 0 ? whole : frame.cutout;
  }
  if (config.names_file("psf.file") && stated_role(file.header) == Role::psf) {
    const fs::path path = FitsName::of(config.path("psf.file")).file;
    std::error_code ignored;
    if (config.names_file("image.file") &&
        fs::equivalent(path, FitsName::of(config.path("image.file")).file, ignored)) {
      const Rect area = stated_cell_area(path).value_or(whole);
      if (area.width() % tiles.nx != 0 || area.height() % tiles.ny != 0 ||
          !is_within(frame.cutout, area)) {
        config.fail("psf.file", file.name, ": its ", tiles, " cells do not fit the image's ",
                    frame.file_size, " pixels; save the one PSF that you need, or give psf.covers");
      }
      return area;
    }
  }
  // We write tiles over what we modelled, which for a simulated image was all of it.
  if (frame.cutout.size() != frame.file_size &&
      (!file.header.number("LTFORMAT") ||
       open_cube(config, "image.file").header.number("LTFORMAT"))) {
    config.fail("psf.file", file.name, ": its ", tiles,
                " tiles may cover the image's whole file or its cut-out; give psf.covers = file or "
                "cutout");
  }
  return frame.cutout;
}

Image noise_of(const Config& config, const Cube& psf) {
  const Cube file = open_cube(config, "psf.noise");
  if (file.size != psf.size || file.planes.count() > 1) {
    config.fail("psf.noise", file.name, " must be one image of the PSF's ", psf.size, " samples");
  }
  Image noise = file.read(Rect::of(file.size), 0);
  if (!std::ranges::all_of(noise.values,
                           [](double own) { return own >= 0 && std::isfinite(own); })) {
    config.fail("psf.noise", file.name, " has a value that is negative or not finite");
  }
  return noise;
}

LoadedPsf from_file(const Config& config, const ImageFrame& frame, Remarks& remarks) {
  Cube file = open_psf(config, frame, remarks);
  if (!config.given("psf.centre") || !config.given("psf.size")) {
    file = stamp_for(std::move(file), config.path("psf.file"), frame, remarks);
  }
  if (std::max(file.size.nx, file.size.ny) > limits::psf_samples) {
    config.fail("psf.file", file.name, ": its ", file.size, " PSFs are past the limit of ",
                limits::psf_samples, " samples a side");
  }
  if (const std::optional<PlacedLibrary> library = open_library(config, file, frame, remarks)) {
    return from_library(config, *library, file.name, frame);
  }
  const PsfSampling sampling = psf_sampling(config, file, {}, frame, remarks);
  refuse_several_stars(config, file);
  PsfField samples{file.size, layout_of(config, file, remarks), {}};
  samples.at = [file, columns = samples.tiles.nx](int column, int row) {
    return read_psf_plane(file, row * columns + column);
  };
  if (samples.tiles.count() > 1) {
    const Rect area = area_of_tiles(config, file, samples.tiles, frame);
    samples =
        area.size() == frame.cutout.size() ? samples : cells_over(samples, area, frame.cutout);
  }
  const std::optional<Point> core =
      config.given("psf.centre") ? std::nullopt : unusual_centre(file, sampling.step, remarks);
  const auto prepare = preparation(config, file.size, sampling, {}, core);
  LoadedPsf loaded = in_image_pixels(samples, file.name, prepare);
  if (config.given("psf.noise")) {
    loaded.noise = prepare(noise_of(config, file), {});
    scale(loaded.noise.values,
          1 / prepare(samples.at(samples.tiles.nx / 2, samples.tiles.ny / 2), {}).sum());
  }
  // Finer samples either include the pixel or are summed over it.
  if (sampling.step >= 1 && config.given("psf.includes_pixel") &&
      !config.flag("psf.includes_pixel")) {
    loaded.includes_pixel = false;
    loaded.shifted = nullptr;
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
                   Remarks& remarks) {
  LoadedPsf loaded;
  PsfField& field = loaded.field;
  std::array<double, 2> offset{};
  std::optional<StarPsf> stars;
  if (wants_star_psf(config)) {
    stars = load_star_psf(comm, config, frame, remarks);
  }
  agree_on_reads(comm, [&] {
    if (!config.given("psf.file") && !config.given("psf.model")) {
      config.fail("psf.file", "it is needed, or psf.model");
    }
    if (stars) {
      loaded = from_library(config, stars->library, "the stars", frame);
      loaded.is_of_stars = true;
      loaded.stars = stars->report;
    } else {
      loaded = config.given("psf.file") ? from_file(config, frame, remarks)
                                        : LoadedPsf{built_in(config)};
    }
    if (config.given("psf.noise") && loaded.noise.values.empty()) {
      config.fail("psf.noise", "it needs a plain image or cube as psf.file");
    }
  });
  comm.agree([&] {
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
  // In pixels. A real PSF's coma may move its centroid this far.
  constexpr double coma = 0.3;
  if (std::max(std::abs(offset[0]), std::abs(offset[1])) > coma && !config.given("psf.centre")) {
    remarks.warn("the PSF's centroid is (", offset[0], ", ", offset[1],
                 ") pixels from its middle, and it is used as it lies; psf.centre moves it");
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
