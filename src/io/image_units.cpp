#include "io/image_units.hpp"

#include "core/points.hpp"
#include "io/load_components.hpp"

namespace lenstile {
namespace {

/// Spellings of one unit come out the same.
std::string canonical_unit(const std::string& written) {
  std::string unit = joined(split(lower(written)), "");
  for (const auto& [from, to] : {std::pair{"electrons", "e"},
                                 {"electron", "e"},
                                 {"e-", "e"},
                                 {"counts", "count"},
                                 {"seconds", "s"},
                                 {"second", "s"},
                                 {"/sec", "/s"},
                                 {".s-1", "/s"},
                                 {"s-1", "/s"},
                                 {".sr-1", "/sr"},
                                 {"sr-1", "/sr"},
                                 {"/pixel", ""},
                                 {"/pix", ""}}) {
    unit = replaced(unit, from, to);
  }
  return unit;
}

/// A flat field makes an even sky even, whatever the pixels' areas.
bool is_flat_fielded(const ImageSection& image) {
  return lower(image.header.word("TELESCOP").value_or("")) == "hst" &&
         image.header.word("CTYPE1").value_or("").ends_with("-SIP");
}

bool holds_flux(const ImageSection& image) {
  if (const int asked = image.view.choice<int>("image.pixel_values"); asked > 0) {
    return asked == 2;
  }
  const std::string unit = canonical_unit(image.frame.unit);
  const auto has = [&](const char* part) { return unit.find(part) != std::string::npos; };
  return !has("/sr") && !has("arcsec") && !has("beam") && !is_flat_fielded(image);
}

double flux_scale_of(const ImageSection& image, const ImageSection& first, Remarks& remarks) {
  const std::string key = "image.flux_scale";
  if (image.view.given(key) || first.view.given(key)) {
    return given_flux_scale(image) / given_flux_scale(first);
  }
  const std::string unit = canonical_unit(image.frame.unit);
  if (unit != canonical_unit(first.frame.unit)) {
    if (!unit.empty() && !first.frame.unit.empty()) {
      image.view.fail("image.file", "it is in '", image.frame.unit, "', but [", first.section,
                      "] of the same band is in '", first.frame.unit, "'; give ",
                      image.view.as_written(key), " to convert it, or give it another band");
    }
    remarks.warn("only one of it and [", first.section,
                 "] has a BUNIT, and their units are taken to be the same");
  }
  const double time = image.header.number("EXPTIME").value_or(0);
  const double first_time = first.header.number("EXPTIME").value_or(0);
  if (std::ranges::count(split("e count adu dn"), unit) > 0 && time > 0 && first_time > 0 &&
      time != first_time) {
    remarks.note("it is multiplied by ", first_time / time, ", for its EXPTIME against that of [",
                 first.section, ']');
    return first_time / time;
  }
  return 1;
}

}  // namespace

double given_flux_scale(const ImageSection& image) {
  const std::string key = "image.flux_scale";
  const double middle = image.view.given(key) ? middle_of(read_prior(image.view, key)) : 1;
  if (!(middle > 0)) {
    image.view.fail(key, "it must be a positive number, or a prior about one");
  }
  return middle;
}

std::optional<Raster> response_of(const ImageSection& image, const Exposure& placed,
                                  const ImageSection& first, Remarks& remarks) {
  const Grid grid = image.frame.grid;
  const double factor = &image == &first ? 1 : 1 / flux_scale_of(image, first, remarks);
  if (!holds_flux(image) || !placed.warp) {
    const double level =
        factor *
        (holds_flux(image) ? std::pow(grid.pixel_scale / first.frame.grid.pixel_scale, 2) : 1);
    if (std::abs(level - 1) < 1e-6) {
      return std::nullopt;
    }
    return Raster{grid.size, [level](Rect rect) { return Image(rect.size(), level); }};
  }
  const double unit_area = std::pow(first.frame.grid.pixel_scale, 2) / factor;
  return Raster{grid.size, [grid, unit_area, warp = placed.warp](Rect rect) {
                  Image areas(rect.size());
                  for_each_pixel(rect, [&](int x, int y) {
                    const auto at = [&](double i, double j) {
                      return warp({grid.x_of(x + i), grid.y_of(y + j)});
                    };
                    const Point across = at(0.5, 0) - at(-0.5, 0);
                    const Point up = at(0, 0.5) - at(0, -0.5);
                    areas.values[rect.index(x, y)] =
                        std::abs(across.x * up.y - across.y * up.x) / unit_area;
                  });
                  return areas;
                }};
}

Observation in_band_units(Observation observation, const Raster& response) {
  observation.read = [read = observation.read, response](Rect rect) {
    Pixels pixels = read(rect);
    const Image factors = response.read(rect);
    for (std::size_t i = 0; i < rect.count(); ++i) {
      pixels.data.values[i] /= factors.values[i];
      pixels.weight.values[i] *= factors.values[i];
    }
    return pixels;
  };
  return observation;
}

Patch in_file_units(Patch patch, const std::optional<Raster>& response, int power) {
  if (response && power != 0) {
    std::ranges::transform(
        patch.values, response->read(patch.rect).values, patch.values.begin(),
        [&](double value, double factor) { return value * std::pow(factor, power); });
  }
  return patch;
}

}  // namespace lenstile
