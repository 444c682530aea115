#include "formats/psf/plain.hpp"

#include "core/points.hpp"

#include "core/points.hpp"
#include "formats/contents.hpp"
#include "formats/tables/table.hpp"
#include "formats/wcs_cards.hpp"

namespace lenstile {
namespace {

struct Stamp {
  Rect rect;
  SkyPoint sky;
  std::string place;
};

/// CATALOG-PSF packs its stamps side by side. GRID-PSF draws each where it lies on the tile, about
/// a pixel counted from one.
Stamp stamp_of(const TableRow& row, int side, const Wcs& sheet) {
  const auto place = [&](const char* role) { return std::clamp(row.number(role), -1e6, 1e6); };
  const Rect square = Rect::of({side, side});
  if (row.has("x_center") && row.has("y_center") && row.has("ra") && row.has("dec")) {
    const auto first = [&](const char* role) {
      return side * static_cast<int>(std::floor(place(role) / side));
    };
    return {square.shifted(first("x_center"), first("y_center")), row.ra_dec(), row.place};
  }
  if (row.has("x_center") || !row.has("x") || !row.has("y")) {
    refuse("its table needs the columns RA, Dec, x_center and y_center, or else x and y");
  }
  const Point middle{place("x") - 1, place("y") - 1};
  const auto first = [&](double at) { return static_cast<int>(std::ceil(at - side / 2.0)); };
  return {square.shifted(first(middle.x), first(middle.y)), sheet.sky_of(middle), row.place};
}

}  // namespace

std::optional<double> stated_oversampling(const Cube& file) {
  for (const char* key : {"OVERSAMP", "OVERSAMPLING", "OVRSAMP", "OSAMP", "SUBSAMP"}) {
    if (const std::optional<double> factor = file.header.number(key)) {
      if (*factor < 0.01 || *factor > 1000) {
        refuse(file.name, ": ", key, " = ", *factor, " is impossible; give psf.oversample");
      }
      return factor;
    }
  }
  return std::nullopt;
}

std::optional<double> stated_spacing(const Cube& file, const ImageFrame& frame) {
  const std::optional<PixelShape> shape =
      Wcs(file.header, file.name).shape_at(middle_pixel(Rect::of(file.size)));
  if (!shape) {
    return std::nullopt;
  }
  const auto differ = [](double a, double b) { return std::abs(a / b - 1) > 0.02; };
  if (const double card = stated_pixel_scale(file.header).value_or(shape->scale);
      differ(card, shape->scale)) {
    refuse(file.name, ": its WCS gives ", shape->scale, " arcsec a sample, and another card ", card,
           "; give psf.oversample");
  }
  // STPSF's PIXELSCL is always the samples' own. Other headers are often the image's, copied.
  if (const double factor = stated_oversampling(file).value_or(1);
      factor != 1 && !file.header.number("PIXELSCL") &&
      !differ(shape->scale, frame.grid.pixel_scale)) {
    refuse(file.name, ": its header gives the image's scale, ", shape->scale,
           " arcsec, but also an oversampling of ", factor, "; give psf.oversample");
  }
  return shape->scale;
}

std::optional<Linear> stated_turn(const Cube& file, const ImageFrame& frame) {
  const Wcs own(file.header, file.name);
  if (!own.gives_ra_dec() || !frame.wcs.gives_ra_dec()) {
    return std::nullopt;
  }
  const Linear steps = own.steps_at(middle_pixel(Rect::of(file.size))).inverse() *
                       frame.wcs.steps_at(middle_pixel(frame.cutout));
  const double norm = 1 / std::sqrt(std::abs(steps.determinant()));
  const Linear turn = steps * Linear{norm, 0, 0, norm};
  return length(turn({1, 0}) - Point{1, 0}) + length(turn({0, 1}) - Point{0, 1}) > 0.02
             ? std::optional(turn)
             : std::nullopt;
}

void refuse_other_than_tiles(const Cube& file) {
  if (file.planes.count() == 1) {
    return;
  }
  const auto fail = [&](const std::string& evidence) {
    refuse(file.name, ": by ", evidence, ", its ", file.planes.count(),
           " planes are not PSFs at places on the image; save the one PSF that you need");
  };
  static const Words places = split("x y linear pixel pix tile tiles column row");
  for (const char* key : {"CTYPE3", "CTYPE4"}) {
    const std::string type = file.header.word(key).value_or("");
    const Words words = split(lower(type), "_- ");
    if (!words.empty() && std::ranges::find_first_of(words, places) == words.end()) {
      fail(text(key, " = '", type, "'"));
    }
  }
  for (const char* key : {"CUNIT3", "WVLN0001", "WAVELN01", "BAND1", "BANDS", "FILTER2"}) {
    if (const std::string value = file.header.word(key).value_or("");
        !value.empty() && !lower(value).starts_with("pix")) {
      fail(text("its card ", key));
    }
  }
}

Cube stamp_for(Cube file, const fs::path& path, const ImageFrame& frame, Remarks& remarks) {
  const double stated = file.header.number("STMPSIZE").value_or(HUGE_VAL);
  if (!(stated >= 1 && 2 * stated <= std::max(file.size.nx, file.size.ny))) {
    return file;
  }
  const int side = static_cast<int>(stated);
  const SkyPoint centre = frame.wcs.gives_ra_dec() ? frame.sky_of({}) : SkyPoint();
  const Wcs sheet(file.header, file.name);
  std::optional<Stamp> nearest;
  try {
    frame.sky_of({});
    const TableLayout layout{{"x_center", "y_center"}, {}, ""};
    for (const TableRow& row :
         read_table(FitsName::of(path).file, layout, {.most_rows = limits::stamps})) {
      // A cut-out of a sheet may keep the whole table.
      if (Stamp one = stamp_of(row, side, sheet);
          is_within(one.rect, Rect::of(file.size)) &&
          (!nearest || separation(one.sky, centre) < separation(nearest->sky, centre))) {
        nearest = std::move(one);
      }
    }
    if (!nearest) {
      refuse("its table has no stamp that lies on the sheet");
    }
  } catch (const InputError& error) {
    refuse(file.name, ": it is a sheet of stamps (STMPSIZE = ", side,
           "), and the nearest cannot be chosen, so cut one out: ", error.what());
  }
  const Rect stamp = nearest->rect;
  const double apart = 3600 * separation(nearest->sky, centre);
  if (apart > 3600 * widest_field) {
    refuse(file.name, ": its nearest stamp is ", apart / 3600, " degrees from the image");
  }
  remarks.note(nearest->place, " is the stamp nearest to the image, ", apart,
               " arcsec away, and is the PSF");
  file.size = stamp.size();
  file.read = [read = file.read, stamp](Rect rect, int plane) {
    return read(rect.shifted(stamp.x0, stamp.y0), plane);
  };
  return file;
}

Point centroid_of(const Image& psf) {
  Point moment;
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    moment = {moment.x + x * psf(x, y), moment.y + y * psf(x, y)};
  });
  return {moment.x / psf.sum(), moment.y / psf.sum()};
}

std::optional<Point> core_of(const Image& psf) {
  const double half = std::ranges::max(psf.values) / 2;
  const auto area = std::ranges::count_if(psf.values, [&](double value) { return value > half; });
  if (count_peaks(psf) != 1 || 4 * area > std::ssize(psf.values)) {
    return std::nullopt;
  }
  // A Gaussian's area above half its height is 2π ln 2 times its variance.
  const double variance = std::max(1.0, static_cast<double>(area) / 4.36);
  const std::div_t peak = std::div(
      static_cast<int>(std::ranges::max_element(psf.values) - psf.values.begin()), psf.size.nx);
  Point core{1.0 * peak.rem, 1.0 * peak.quot};
  Image seen = psf;
  for (int step = 0; step < 40; ++step) {
    for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
      seen(x, y) = psf(x, y) * std::exp(-square(Point{1.0 * x, 1.0 * y} - core) / (2 * variance));
    });
    core = centroid_of(seen);
  }
  return core;
}

int count_peaks(const Image& psf) {
  const double top = std::ranges::max(psf.values);
  const Rect all = Rect::of(psf.size);
  std::vector<bool> is_seen(all.count());
  int peaks = 0;
  for_each_pixel(all, [&](int x, int y) {
    if (is_seen[all.index(x, y)] || !(psf(x, y) > 0.3 * top)) {
      return;
    }
    ++peaks;
    // A gap of a sample or two, as in a diffraction ring, does not part a peak.
    for (std::vector<std::pair<int, int>> edge{{x, y}}; !edge.empty();) {
      const auto [at_x, at_y] = edge.back();
      edge.pop_back();
      for_each_pixel(intersection(all, Rect{at_x, at_y, at_x + 1, at_y + 1}.grown(2, 2)),
                     [&](int i, int j) {
                       if (!is_seen[all.index(i, j)] && psf(i, j) > 0.1 * top) {
                         is_seen[all.index(i, j)] = true;
                         edge.emplace_back(i, j);
                       }
                     });
    }
  });
  return peaks;
}

}  // namespace lenstile
