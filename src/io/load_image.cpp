#include "io/load_image.hpp"

#include <iomanip>

namespace lenstile {
namespace {

Rect cutout_of(const Config& config, const Cube& file, const Wcs& wcs) {
  const Rect whole = Rect::of(file.size);
  if (!config.given("image.cutout")) {
    for (const char* key : {"image.centre", "image.centre_sky"}) {
      if (config.given(key)) {
        config.fail(key, "it needs image.cutout, the size to cut out");
      }
    }
    if (std::max(whole.x1, whole.y1) > limits::image_side) {
      refuse(file.name, ": ", file.size, " is past the limit of ", limits::image_side,
             " pixels a side; give image.cutout");
    }
    return whole;
  }
  Point centre = middle_pixel(whole);
  if (config.given("image.centre")) {
    if (config.given("image.centre_sky")) {
      config.fail("image.centre", "give it or image.centre_sky, not both");
    }
    const Vector at = config.numbers("image.centre", 2, 2);
    centre = {at[0] - 1, at[1] - 1};
  } else if (config.given("image.centre_sky")) {
    centre = wcs.pixel_of(read_sky(config, "image.centre_sky"));
  }
  const Size size = config.size("image.cutout");
  const auto first = [](double middle, int length) {
    return static_cast<int>(std::floor(std::clamp(middle, -1e8, 1e8) - length / 2.0 + 1));
  };
  const Rect cutout = Rect::of(size).shifted(first(centre.x, size.nx), first(centre.y, size.ny));
  if (!is_within(cutout, whole)) {
    config.fail("image.cutout", size, " round pixel (", centre.x + 1, ", ", centre.y + 1,
                ") reaches outside the ", file.size, " of ", file.name);
  }
  return cutout;
}

/// With frame.centre_sky, rays start where the WCS puts each pixel, whatever its shape.
void check_squareness(const Config& config, const Cube& file, const Wcs& wcs, PixelShape shape,
                      Remarks& remarks) {
  const std::string flaw =
      text(file.name, ": its pixels are not square, but stretched or skewed by ",
           std::setprecision(2), 100 * shape.stretch, "%");
  const char* cure = wcs.gives_ra_dec() ? "give frame.centre_sky to model them" : "resample it";
  if (shape.stretch < PixelShape::least_stretch) {
    return;
  }
  if (config.given("frame.centre_sky") || shape.is_square() || config.given("image.pixel_scale")) {
    remarks.note(flaw, "; the frame allows for that");
  } else {
    config.fail("image.file", flaw, "; ", cure);
  }
}

double pixel_scale_of(const Config& config, const Cube& file, const Wcs& wcs, Rect cutout,
                      Remarks& remarks) {
  const std::optional<double> given = config.number_if_given("image.pixel_scale");
  const std::optional<PixelShape> shape = wcs.shape_at(middle_pixel(cutout));
  if (!shape) {
    if (!given) {
      config.fail("image.pixel_scale", "it is needed, because ", file.name,
                  " gives none: ", wcs.problem());
    }
    return *given;
  }
  check_squareness(config, file, wcs, *shape, remarks);
  if (given && std::abs(*given / shape->scale - 1) > 0.01) {
    remarks.warn("image.pixel_scale = ", *given, " is used, but the header of ", file.name,
                 " gives ", shape->scale);
  }
  if (!given && shape->is_guess) {
    remarks.note(file.name, ": its axes have no unit, and are taken to be in degrees");
  }
  return given.value_or(shape->scale);
}

}  // namespace

ImageFrame load_frame(const Config& config, bool size_will_do, Remarks& remarks) {
  if (size_will_do && (config.given("image.size") || !config.given("image.file"))) {
    const Size size = config.size("image.size");
    if (!config.given("image.pixel_scale")) {
      config.fail("image.pixel_scale", "it is needed with image.size");
    }
    return {{size, config.number("image.pixel_scale"), {}}, size, Rect::of(size), {}, ""};
  }
  const Cube file = open_cube(config, "image.file");
  if (const std::vector<FilePart> parts = parts_for(config, "image.file"); parts.size() > 1) {
    remarks.warn(file.name, " is used, but the file also has ",
                 labels_of({parts.begin() + 1, parts.end()}),
                 "; name one in brackets after the file, or with image.band");
  }
  const Wcs wcs(file.header, file.name);
  const Rect cutout = cutout_of(config, file, wcs);
  return {{cutout.size(), pixel_scale_of(config, file, wcs, cutout, remarks), {}},
          file.size,
          cutout,
          wcs,
          file.header.word("BUNIT").value_or("")};
}

Raster load_map(const Config& config, const std::string& key, const ImageFrame& frame) {
  const Cube cube = open_cube(config, key);
  Raster map = cube.raster();
  if (map.size == frame.grid.size) {
    return map;
  }
  if (map.size != frame.file_size) {
    config.fail(key, cube.name, " has the shape ", map.size, ", but the image has ",
                frame.file_size);
  }
  return {frame.grid.size, [map, cutout = frame.cutout](Rect rect) {
            return map.read(rect.shifted(cutout.x0, cutout.y0));
          }};
}

}  // namespace lenstile
