#include "light/find_galaxy.hpp"

#include "core/points.hpp"

namespace lenstile {
namespace {

Point point_at(int x, int y) { return {1.0 * x, 1.0 * y}; }

Image smoothed_over_gaps(const Image& sharp) {
  constexpr double width = 1.5;
  const Rect all = Rect::of(sharp.size);
  Image smooth(sharp.size);
  for_each_pixel(all, [&](int x, int y) {
    double total = 0;
    for_each_pixel(intersection(all, Rect{x, y, x + 1, y + 1}.grown(4, 4)), [&](int i, int j) {
      if (std::isfinite(sharp(i, j))) {
        const double weight = std::exp(-square(point_at(i - x, j - y)) / (2 * width * width));
        smooth(x, y) += weight * sharp(i, j);
        total += weight;
      }
    });
    smooth(x, y) = total > 0 ? smooth(x, y) / total : std::nan("");
  });
  return smooth;
}

double sky_round(const Image& image, Point middle, double radius) {
  Vector rim;
  for_each_pixel(Rect::of(image.size), [&](int x, int y) {
    if (length(point_at(x, y) - middle) > 0.7 * radius && std::isfinite(image(x, y))) {
      rim.push_back(image(x, y));
    }
  });
  std::ranges::sort(rim);
  return rim.empty() ? 0 : rim[rim.size() / 2];
}

/// Zero unless the light about this pixel is a galaxy's.
double symmetric_light(const Image& image, double sky, int x, int y, int reach) {
  const Rect all = Rect::of(image.size);
  double shared = 0;
  double outer = 0;
  double either = 0;
  bool is_peak = true;
  for_each_pixel(Rect{0, 0, 1, 1}.grown(reach, reach), [&](int i, int j) {
    const double distance = length(point_at(i, j));
    if (distance > reach || !all.contains(x + i, y + j) || !all.contains(x - i, y - j)) {
      return;
    }
    const double here = image(x + i, y + j) - sky;
    const double opposite = image(x - i, y - j) - sky;
    if (std::isfinite(here + opposite)) {
      is_peak = is_peak && (distance > reach / 2.0 || here + sky <= image(x, y));
      shared += std::min(here, opposite);
      outer += distance > reach / 3.0 ? std::min(here, opposite) : 0;
      either += std::max(here, opposite);
    }
  });
  return is_peak && shared > 0.6 * either && outer > 0.25 * shared ? shared : 0;
}

/// From the moments of the brightest pixels, of at most a disc's area. Each counts by the faintest
/// on the line to its opposite, and must lie above any valley between the galaxy and other light.
void measure_shape(const Image& image, int x, int y, int reach, FoundGalaxy& galaxy) {
  const Rect all = Rect::of(image.size);
  std::vector<std::pair<double, Point>> pixels;
  const auto faintest_towards = [&](int i, int j) {
    double faintest = image(x, y);
    for (int k = 1; k <= reach; ++k) {
      const Point at = (1.0 * k / reach) * point_at(i, j);
      faintest = std::fmin(faintest, image(x + static_cast<int>(std::lround(at.x)),
                                           y + static_cast<int>(std::lround(at.y))));
    }
    return faintest;
  };
  double floor = -HUGE_VAL;
  for_each_pixel(Rect{0, 0, 1, 1}.grown(2 * reach, 2 * reach), [&](int i, int j) {
    if (all.contains(x + i, y + j) && all.contains(x - i, y - j)) {
      const double valley = faintest_towards(i, j);
      pixels.emplace_back(-std::min(valley, faintest_towards(-i, -j)), point_at(i, j));
      if (image(x + i, y + j) > std::lerp(valley, image(x, y), 0.02)) {
        floor = std::max(floor, std::lerp(valley, image(x, y), 0.05));
      }
    }
  });
  std::erase_if(pixels, [&](const auto& pixel) { return -pixel.first < floor; });
  std::ranges::stable_sort(pixels, {}, [](const auto& pixel) { return pixel.first; });
  pixels.resize(std::min(pixels.size(), static_cast<std::size_t>(2 * reach * reach)));
  Point stretch;
  double size = 1e-9;
  for (const auto& [faintness, at] : pixels) {
    // A soft edge, or a small galaxy would take the shape of its few pixels.
    const double edge = pixels.back().first;
    const double weight =
        std::min((edge - faintness) / (edge - pixels[pixels.size() / 2].first + 1e-300), 1.0);
    stretch = stretch + weight * Point{at.x * at.x - at.y * at.y, 2 * at.x * at.y};
    size += weight * square(at);
  }
  // A few pixels have no shape, and no galaxy's mass is as thin as a disc seen edge on.
  galaxy.q = pixels.size() < 12
                 ? 1
                 : std::max(std::sqrt((size - length(stretch)) / (size + length(stretch))), 0.3);
  galaxy.angle = std::fmod(std::atan2(stretch.y, stretch.x) / radians(2) + 180, 180);
}

}  // namespace

std::optional<FoundGalaxy> find_galaxy(const Raster& image, Point middle, double radius) {
  radius = std::min(radius, 200.0);
  const int side = static_cast<int>(radius);
  const Rect area = intersection(
      Rect::of(image.size), Rect{0, 0, 1, 1}
                                .shifted(static_cast<int>(middle.x), static_cast<int>(middle.y))
                                .grown(side, side));
  const Image smooth = smoothed_over_gaps(image.read(area));
  middle = middle - point_at(area.x0, area.y0);
  const double sky = sky_round(smooth, middle, radius);

  const int reach = std::max(side / 3, 3);
  std::optional<FoundGalaxy> found;
  double most = 0;
  for_each_pixel(Rect::of(smooth.size).grown(-1, -1), [&](int x, int y) {
    const double top = smooth(x, y);
    const Point rise{top - smooth(x - 1, y), top - smooth(x, y - 1)};
    const Point fall{top - smooth(x + 1, y), top - smooth(x, y + 1)};
    if (length(point_at(x, y) - middle) > radius / 2 ||
        !(rise.x > 0 && rise.y > 0 && fall.x >= 0 && fall.y >= 0)) {
      return;
    }
    if (const double light = symmetric_light(smooth, sky, x, y, reach); light > most) {
      most = light;
      const Point within{(rise.x - fall.x) / (rise.x + fall.x),
                         (rise.y - fall.y) / (rise.y + fall.y)};
      found = {point_at(area.x0 + x, area.y0 + y) + 0.5 * within};
      measure_shape(smooth, x, y, reach, *found);
    }
  });
  return found;
}

}  // namespace lenstile
