#include "io/load_stars.hpp"

#include <iomanip>

#include "core/points.hpp"
#include "formats/regions.hpp"
#include "formats/tables/table.hpp"
#include "io/load_observation.hpp"

namespace lenstile {
namespace {

/// Stars lie beyond a cut-out too, unless the maps cover only that.
ImageFrame frame_of_stars(const Config& config, ImageFrame frame) {
  constexpr int reach = 2048;
  for (const char* key : {"image.noise", "image.weight", "image.variance", "image.flags"}) {
    if (config.given(key) && !to_number(config.word(key)) &&
        open_cube(config, key).size != frame.file_size) {
      return frame;
    }
  }
  const Point middle = middle_pixel(frame.cutout);
  const Rect near = Rect{0, 0, 1, 1}
                        .shifted(static_cast<int>(middle.x), static_cast<int>(middle.y))
                        .grown(reach, reach);
  frame.cutout = hull(frame.cutout, intersection(near, Rect::of(frame.file_size)));
  frame.grid.size = frame.cutout.size();
  return frame;
}

/// Users mask the stars out of the fit, so only flags count here.
Pixels pixels_of_stars(Config config, const ImageFrame& frame) {
  const bool excludes_flags =
      config.names_file("image.exclude") &&
      lower(FitsName::of(config.path("image.exclude")).extension).starts_with("dq");
  for (const std::string& key : split("mask mask_radius mask_inner_radius neighbours")) {
    config.set("image." + key, "");
  }
  if (!excludes_flags) {
    config.set("image.exclude", "");
    if (!config.given("image.flags")) {
      config.set("image.flag_bits", "");
    }
  }
  Remarks said_already;
  return load_observation(Communicator::self(), config, frame, said_already)
      .observation.read(Rect::of(frame.grid.size));
}

/// In pixels of the file, counted from zero.
std::vector<Point> listed_stars(const Config& config, const ImageFrame& frame) {
  const fs::path file = config.path("psf.stars");
  std::vector<Point> places;
  if (lower(file.extension().string()) == ".reg") {
    for (const Region& region :
         parse_regions(read_lines(file, limits::table_bytes), file.string(), frame)) {
      places.push_back(region.shape.centre);
    }
    return places;
  }
  for (const TableRow& row : read_table(file, {{}, {}, ""})) {
    if (const std::optional<SkyPoint> sky = row.has("x_image") ? std::nullopt : row.sky()) {
      places.push_back(frame.wcs.pixel_of(*sky));
    } else if (row.has("x_image")) {
      places.push_back({row.number("x_image") - 1, row.number("y_image") - 1});
    } else {
      row.fail("a star needs ra and dec, or its pixel as x_image and y_image");
    }
  }
  return places;
}

StarOptions star_options(const Config& config, const ImageFrame& frame) {
  StarOptions options;
  if (config.given("psf.size")) {
    options.side = std::max(config.size("psf.size").nx, config.size("psf.size").ny) | 1;
    if (options.side < 7 || options.side > limits::star_side) {
      config.fail("psf.size", "for stars it must be from 7 to ", limits::star_side, " pixels");
    }
  }
  if (config.given("psf.oversample")) {
    options.oversample = config.count("psf.oversample");
    if (options.oversample > 4) {
      config.fail("psf.oversample", "for stars it must be from 1 to 4");
    }
  }
  if (config.given("psf.order")) {
    options.order = config.count("psf.order");
  }
  const Cube image = open_cube(config, "image.file");
  const double level =
      image.header.number("SATURATE").value_or(image.primary.number("SATURATE").value_or(0));
  options.saturation = level > 0 ? level : HUGE_VAL;
  if (config.given("psf.stars")) {
    options.listed = listed_stars(config, frame);
    for (Point& place : *options.listed) {
      place = place - Point{1.0 * frame.cutout.x0, 1.0 * frame.cutout.y0};
    }
  }
  return options;
}

void remark_on(const StarReport& report, const StarOptions& options, Remarks& remarks) {
  const auto count = [&](Fate fate) { return std::ranges::count(report.stars, fate, &Star::fate); };
  remarks.note(std::setprecision(2), "the PSF is fitted to ", count(Fate::used),
               " stars, to order ", report.field.order, "; on stars that are left out it errs by ",
               100 * report.left_out_error, "% beyond their noise. ", count(Fate::extended),
               " objects were too wide, ", count(Fate::sharp), " too sharp, ",
               count(Fate::saturated), " saturated or flagged, and ", count(Fate::misfit),
               " blended or unlike the rest");
  if (options.order && *options.order > report.field.order) {
    remarks.warn("psf.order is lowered to ", report.field.order, ", because there are only ",
                 count(Fate::used), " stars");
  }
  if (report.left_out_error > 0.06) {
    remarks.warn(std::setprecision(2), "the PSF predicts its own stars only to ",
                 100 * report.left_out_error,
                 "%, so its order may be too low, or some may be galaxies; look at psf.png, and "
                 "list the stars in psf.stars");
  }
}

StarReport fit_stars(const Config& config, const ImageFrame& image, Remarks& remarks) {
  if (!config.given("image.file")) {
    config.fail("psf.model", "stars need image.file");
  }
  const ImageFrame frame = frame_of_stars(config, image);
  const StarOptions options = star_options(config, frame);
  const Pixels pixels = pixels_of_stars(config, frame);
  StarReport report;
  try {
    report = learn_psf(pixels.data, pixels.weight, options);
  } catch (const InputError& error) {
    config.fail(options.listed ? "psf.stars" : "psf.model", error.what(),
                "; give psf.file, or a larger image");
  }
  const Point corner{1.0 * frame.cutout.x0, 1.0 * frame.cutout.y0};
  report.field.middle = report.field.middle + corner;
  for (Star& star : report.stars) {
    star.place = star.place + corner;
  }
  remark_on(report, options, remarks);
  return report;
}

}  // namespace

bool wants_star_psf(const Config& config) {
  return !config.given("psf.file") && config.given("psf.model") &&
         lower(config.word("psf.model")) == "stars";
}

StarPsf load_star_psf(const Communicator& comm, const Config& config, const ImageFrame& frame,
                      Remarks& remarks) {
  std::shared_ptr<const StarReport> report;
  comm.on_root(
      [&] { report = std::make_shared<const StarReport>(fit_stars(config, frame, remarks)); });
  const StarField field =
      StarField::of(comm.from_root(report ? report->field.numbers() : Vector()));
  const auto samples = static_cast<double>(field.oversample);
  return {{.library = {samples, [field](Point pixel) { return field.at(pixel); }},
           .samples = field.samples(),
           .sampling = {1 / samples},
           .to_library = {}},
          report};
}

}  // namespace lenstile
