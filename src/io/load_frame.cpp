#include "io/load_frame.hpp"

namespace lenstile {
namespace {

constexpr const char* centre_key = "frame.centre_sky";

void place_image(const Config& config, SkyPoint centre, ModelFrame& frame) {
  const ImageFrame& image = frame.image;
  if (!image.wcs.gives_ra_dec()) {
    config.fail(centre_key, "the image has no WCS in RA and Dec to place it by");
  }
  if (const double apart = separation(centre, image.sky_of({})); apart > widest_field) {
    config.fail(centre_key, "it is ", apart, " degrees from the image, which is at RA ",
                image.sky_of({}).ra, ", Dec ", image.sky_of({}).dec);
  }
  const ImageMap map = map_onto(frame, image);
  frame.placement = map.map;
  frame.warp = map.warp;
}

std::optional<SkyPoint> members_reference(const Config& config) {
  for (const char* kind : {"lens", "light"}) {
    for (const std::string& section : config.sections(kind)) {
      if (config.given(section + ".reference")) {
        return read_sky(config, section + ".reference");
      }
    }
  }
  return std::nullopt;
}

/// Empty unless the rows are on the sky.
std::optional<SkyPoint> centre_of_rows(const std::vector<TableRow>& rows) {
  const std::optional<SkyPoint> first = rows.empty() ? std::nullopt : rows.front().sky();
  if (!first || rows.front().origin) {
    return rows.empty() ? std::nullopt : rows.front().origin;
  }
  const SkyProjection plane{*first};
  Point sum;
  for (const TableRow& row : rows) {
    const SkyPoint sky = row.sky().value_or(*first);
    if (separation(sky, *first) > widest_field) {
      row.fail("it is ", separation(sky, *first),
               " degrees from the first image; if these are "
               "arcseconds, name the columns x and y in a header");
    }
    sum = {sum.x + plane.position_of(sky).x, sum.y + plane.position_of(sky).y};
  }
  const auto count = static_cast<double>(rows.size());
  return plane.sky_of({sum.x / count, sum.y / count});
}

}  // namespace

ModelFrame load_model_frame(const Config& config, ImageFrame image, const LenstoolFiles& lenstool,
                            const std::vector<TableRow>& images, Warnings& warnings) {
  ModelFrame frame{std::move(image)};
  if (config.given(centre_key)) {
    frame.projection = {read_sky(config, centre_key)};
    // A grid that comes from image.size is laid on the frame.
    if (frame.has_image() && !frame.image.wcs.has_file()) {
      frame.image = ImageFrame::on_tangent_plane(frame.image.grid, frame.projection->centre);
    } else if (frame.has_image()) {
      place_image(config, frame.projection->centre, frame);
    }
    return frame;
  }
  if (const auto shape = frame.image.wcs.shape_at(middle_pixel(frame.image.cutout));
      shape && shape->stretch >= PixelShape::least_stretch) {
    frame.placement.linear = shape->distortion;
  }
  if (frame.on_sky()) {
    return frame;
  }
  if (const auto reference =
          lenstool.reference() ? lenstool.reference() : members_reference(config)) {
    frame.projection = {*reference, SkyProjection::Kind::lenstool};
  } else if (const auto middle = frame.has_image() ? std::nullopt : centre_of_rows(images)) {
    frame.projection = {*middle};
    warnings.push_back(text("with no ", centre_key, ", x and y are measured from the images' ",
                            images.front().origin ? "reference" : "mean", ", at RA ",
                            exact(middle->ra), ", Dec ", exact(middle->dec)));
  }
  return frame;
}

}  // namespace lenstile
