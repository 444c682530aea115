#include "formats/tables/places.hpp"

#include "core/points.hpp"

namespace lenstile {
namespace {

bool in_pixels(const TableRow& row) { return row.has("x_image") && row.has("y_image"); }
bool in_frame(const TableRow& row) { return row.has("x") && row.has("y"); }
bool has_ra_dec(const TableRow& row) { return row.has("ra") && row.has("dec"); }
Point offset_of(const TableRow& row) { return {row.arcseconds("x"), row.arcseconds("y")}; }

RowPlace place_on_sky(const TableRow& row, SkyPoint sky, const ModelFrame& frame) {
  if (!frame.on_sky()) {
    row.fail(
        "sky positions need an image with a WCS, frame.centre_sky, or the reference of the "
        "members' section");
  }
  if (const double apart = separation(sky, frame.sky_of({})); apart > widest_field) {
    row.fail("RA ", sky.ra, ", Dec ", sky.dec, " is ", apart,
             " degrees from the frame's centre; if these are arcseconds, name the columns x and y "
             "in a header");
  }
  return {frame.position_of(sky), frame.axes_at(sky)};
}

RowPlace place_of(const TableRow& row, const ModelFrame& frame) {
  const ImageFrame& image = frame.image;
  if (in_frame(row) && !(row.origin && frame.on_sky())) {
    return {offset_of(row), {}};
  }
  if (!in_frame(row) && in_pixels(row) && frame.has_image()) {
    const Point at{image.grid.x_of(row.number("x_image") - 1 - image.cutout.x0),
                   image.grid.y_of(row.number("y_image") - 1 - image.cutout.y0)};
    return {frame.warp ? frame.warp(at) : frame.placement(at), frame.placement.linear};
  }
  const std::optional<SkyPoint> sky = row.sky();
  if (!sky) {
    row.fail("x_image and y_image are pixels, and there is no image");
  }
  return place_on_sky(row, *sky, frame);
}

/// Beside RA and Dec, x and y are often the pixels of some other image. With no sky to go by, only
/// their distances from the first row can show it.
void check_against_ra_dec(const std::vector<TableRow>& rows, const ModelFrame& frame,
                          std::vector<RowPlace>& places) {
  constexpr double tolerance = 0.1;
  if (!std::ranges::all_of(rows, [](const TableRow& row) {
        return has_ra_dec(row) && row.has_value("ra") && row.has_value("dec");
      })) {
    return;
  }
  std::vector<RowPlace> by_sky;
  bool agree = true;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (frame.on_sky()) {
      by_sky.push_back(place_on_sky(rows[i], rows[i].ra_dec(), frame));
      by_sky.back().has_other_axes = true;
      agree = agree && length(by_sky.back().position - places[i].position) < tolerance;
    } else if (const double apart = 3600 * separation(rows[i].ra_dec(), rows[0].ra_dec());
               std::abs(length(places[i].position - places[0].position) - apart) >
               tolerance + 0.02 * apart) {
      rows[i].fail(
          "its x and y do not agree with its RA and Dec, so they are not this frame's "
          "arcseconds or this image's pixels; put the frame on the sky");
    }
  }
  if (!agree) {
    places = std::move(by_sky);
  }
}

}  // namespace

std::vector<RowPlace> locate(const std::vector<TableRow>& rows, const ModelFrame& frame) {
  std::vector<Point> as_given;
  for (const TableRow& row : rows) {
    if (in_frame(row) && !has_ra_dec(row)) {
      as_given.push_back(offset_of(row));
    }
  }
  if (look_like_degrees(as_given)) {
    rows.front().fail(
        "x and y must be arcseconds, but these look like RA and Dec in degrees; ",
        rows.front().has_header ? "name the columns ra and dec" : "write #REFERENCE 0 above them");
  }
  std::vector<RowPlace> places(rows.size());
  std::ranges::transform(rows, places.begin(),
                         [&](const TableRow& row) { return place_of(row, frame); });
  check_against_ra_dec(rows, frame, places);
  return places;
}

bool look_like_degrees(const std::vector<Point>& positions) {
  // A cluster spans less than this in degrees, and a galaxy's images more in arcseconds.
  constexpr double huddle = 0.15;
  if (positions.size() < 2) {
    return false;
  }
  const Point first = positions.front();
  double spread = 0;
  for (const Point at : positions) {
    spread = std::max(spread,
                      std::hypot(std::remainder(at.x - first.x, 360) * std::cos(radians(first.y)),
                                 at.y - first.y));
  }
  return first.x >= 0 && first.x <= 360 && std::abs(first.y) <= 90 && spread > 0 &&
         spread < huddle && std::hypot(first.x, first.y) > 30 * spread;
}

}  // namespace lenstile
