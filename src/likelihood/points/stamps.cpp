#include "likelihood/points/stamps.hpp"

#include "core/dense_blocks.hpp"
#include "core/interpolation.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Points measuring = tuning.points;

Image moved_within_pixel(const Image& psf, Point offset) {
  const LanczosTaps across(-offset.x);
  const LanczosTaps up(-offset.y);
  Image moved(psf.size);
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    for_each_pixel({0, 0, 6, 6}, [&](int i, int j) {
      moved(x, y) += across.weights[i] * up.weights[j] *
                     psf.value_or_zero(x + across.first + i, y + up.first + j);
    });
  });
  return moved;
}

/// Adds the variance of a pixel, which is 1/12, along each axis.
Image with_pixel_width(const Image& psf) {
  constexpr std::array taps{1.0 / 24, 22.0 / 24, 1.0 / 24};
  Image wide(psf.size);
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
      wide(x, y) += taps[i] * taps[j] * psf.value_or_zero(x + i - 1, y + j - 1);
    });
  });
  return wide;
}

Rect pixel_at(const Grid& grid, Point place) {
  const auto nearest = [](double at) {
    return static_cast<int>(std::lround(std::clamp(at, -1e8, 1e8)));
  };
  return Rect{0, 0, 1, 1}.shifted(nearest(grid.column_of(place.x)), nearest(grid.row_of(place.y)));
}

/// With the pixel and the tiles of `place`, but moved by `nudge` pixels.
Patch nudged_stamp(const Exposure& exposure, Interpolation interpolation, Point place,
                   Point nudge) {
  const Grid& grid = exposure.observation.grid;
  const Rect pixel = pixel_at(grid, place);
  const Point at{grid.column_of(place.x), grid.row_of(place.y)};
  const Point offset = at + nudge - Point{1.0 * pixel.x0, 1.0 * pixel.y0};
  const auto among = [&](double position, int pixels, int tiles) {
    const double tile = (position + 0.5) * tiles / pixels - 0.5;
    return bracket(interpolation == Interpolation::bilinear ? tile : std::round(tile), tiles);
  };
  const PsfField field = exposure.shifted_psf ? exposure.shifted_psf(offset) : exposure.psf;
  Image psf = blend(field.at, among(at.x, grid.size.nx, field.tiles.nx),
                    among(at.y, grid.size.ny, field.tiles.ny));
  if (!exposure.shifted_psf) {
    psf = moved_within_pixel(psf.crop(Rect::of(psf.size).grown(3, 3)), offset);
    // A single sample stands for no blur at all.
    if (!exposure.psf_includes_pixel && field.kernel.count() > 1) {
      psf = with_pixel_width(psf);
    }
  }
  return {grid.size,
          Rect::of(psf.size).shifted(pixel.x0 - psf.size.nx / 2, pixel.y0 - psf.size.ny / 2),
          std::move(psf.values)};
}

Vector values_on(Rect window, const Patch& stamp) {
  Patch part{stamp.whole, window, Vector(window.count())};
  add_stamp(part, 1, stamp);
  return std::move(part.values);
}

/// One Gauss–Newton step for a point, given what the others put on its pixels.
Sighting refitted(const Exposure& exposure, Interpolation interpolation, Point place,
                  const std::vector<std::pair<double, Patch>>& others, double radius) {
  const Observation& seen = exposure.observation;
  const Rect middle = pixel_at(seen.grid, place);
  if (!seen.active.contains(middle.x0, middle.y0)) {
    return {place};
  }
  const int reach = static_cast<int>(radius);
  const Rect window = intersection(middle.grown(reach, reach), seen.active);
  Pixels pixels = seen.read(window);
  const double sky = std::ranges::min(pixels.data.values);
  Patch left{seen.grid.size, window, pixels.data.values};
  for (const auto& [flux, stamp] : others) {
    add_stamp(left, -flux, stamp);
  }
  Matrix columns;
  columns.append_column(values_on(window, stamp_at(exposure, interpolation, place)));
  const double peak = std::ranges::max(columns.values);
  for (const Patch& derivative : stamp_derivatives(exposure, interpolation, place)) {
    columns.append_column(values_on(window, derivative));
  }
  const std::size_t first_of_background = columns.columns;
  for (const auto& [across, up] : {std::pair{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}}) {
    Vector column;
    for_each_pixel(window, [&, i = across, j = up](int x, int y) {
      column.push_back(std::pow((x - middle.x0) / radius, i) *
                       std::pow((y - middle.y0) / radius, j));
    });
    columns.append_column(column);
  }
  for (std::size_t i = 0; i < columns.rows; ++i) {
    // No PSF is exact, and the brightest pixel should not decide alone.
    const double given = pixels.weight.values[i];
    const double weight = given / std::hypot(1.0, 0.03 * (pixels.data.values[i] - sky) * given);
    left.values[i] *= weight;
    for (std::size_t k = 0; k < columns.columns; ++k) {
      columns(i, k) *= weight;
    }
  }
  const std::optional<Cholesky> normal = Cholesky::of(gram(columns));
  if (!normal) {
    return {place};
  }
  Vector best(columns.columns);
  transposed_product(columns, left.values, best);
  normal->solve(best);
  add_product(left.values, -1, columns, best);
  const Vector variances = inverse_diagonal(*normal);
  const double flux_error = std::sqrt(variances[0]);
  const double flux = std::max(best[0], flux_error);
  const Point step{best[1] / flux, best[2] / flux};
  return {place + std::min(1.0, 0.6 * seen.grid.pixel_scale / (length(step) + 1e-100)) * step,
          best[0],
          flux_error,
          std::sqrt((variances[1] + variances[2]) / 2) / flux,
          best[0] * peak / std::max(best[first_of_background] - sky, 1e-100),
          dot(left.values, left.values)};
}

/// The light within a PSF's core about each pixel, less the mean of that round it.
Patch sharpness_of(const Observation& seen, Rect area, double width) {
  const int reach = static_cast<int>(std::ceil(2.5 * width));
  const Rect wider = intersection(area.grown(reach, reach), seen.active);
  const Pixels pixels = seen.read(wider);
  Patch sharp{seen.grid.size, area, {}};
  for_each_pixel(area, [&](int x, int y) {
    std::array<double, 2> sums{};
    std::array<double, 2> totals{1e-100, 1e-100};
    for_each_pixel(intersection(Rect{x, y, x + 1, y + 1}.grown(reach, reach), wider), [&](int i,
                                                                                          int j) {
      const double core = std::exp(-square({1.0 * (i - x), 1.0 * (j - y)}) / (width * width));
      for (const std::size_t k : {0U, 1U}) {
        const double share = pixels.weight.values[wider.index(i, j)] > 0 ? (k == 0 ? core : 1) : 0;
        sums[k] += share * pixels.data.values[wider.index(i, j)];
        totals[k] += share;
      }
    });
    sharp.values.push_back(sums[0] / totals[0] - sums[1] / totals[1]);
  });
  return sharp;
}

/// The sharpest pixel that is within reach of one place, and nearer to it than to the others.
Point peak_near(const Observation& seen, const std::vector<Point>& places, Point own,
                double width) {
  const Grid& grid = seen.grid;
  const double radius = std::max(measuring.search_radius, 2 * grid.pixel_scale);
  const int reach = static_cast<int>(std::min(radius / grid.pixel_scale + 1, 50.0));
  const Patch sharp =
      sharpness_of(seen, intersection(pixel_at(grid, own).grown(reach, reach), seen.active), width);
  std::pair<double, Point> best{-HUGE_VAL, own};
  for_each_pixel(sharp.rect, [&](int x, int y) {
    const Point at{grid.x_of(x), grid.y_of(y)};
    const double distance = length(at - own);
    if (const double height = sharp.values[sharp.rect.index(x, y)];
        height > best.first && distance <= radius &&
        std::ranges::none_of(places, [&](Point other) { return length(at - other) < distance; })) {
      best = {height, at};
    }
  });
  return best.second;
}

}  // namespace

Patch stamp_at(const Exposure& exposure, Interpolation interpolation, Point place) {
  return nudged_stamp(exposure, interpolation, place, {});
}

std::array<Patch, 2> stamp_derivatives(const Exposure& exposure, Interpolation interpolation,
                                       Point place) {
  constexpr double step = 0.1;
  const auto along = [&](Point way) {
    Patch derivative = nudged_stamp(exposure, interpolation, place, step * way);
    add_stamp(derivative, -1, nudged_stamp(exposure, interpolation, place, -step * way));
    scale(derivative.values, 1 / (2 * step * exposure.observation.grid.pixel_scale));
    return derivative;
  };
  return {along({1, 0}), along({0, 1})};
}

void add_stamp(Patch& image, double flux, const Patch& stamp) {
  for_each_pixel(intersection(image.rect, stamp.rect), [&](int x, int y) {
    image.values[image.rect.index(x, y)] += flux * stamp.values[stamp.rect.index(x, y)];
  });
}

double psf_width(const PsfField& field) {
  const Image psf = field.at(field.tiles.nx / 2, field.tiles.ny / 2);
  return 1 / std::sqrt(4 * std::numbers::pi * dot(psf.values, psf.values));
}

std::vector<Sighting> measure_points(const Exposure& exposure, Interpolation interpolation,
                                     const std::vector<Point>& places, double width) {
  constexpr int rounds = 5;
  const Observation& seen = exposure.observation;
  width = std::max(width > 0 ? width : psf_width(exposure.psf), 0.8);
  const double radius = std::clamp(measuring.window_widths * width, 4.0, 15.0);
  std::vector<Sighting> found;
  std::vector<Point> starts;
  for (const Point place : places) {
    const Rect pixel = pixel_at(seen.grid, place);
    starts.push_back(
        seen.active.contains(pixel.x0, pixel.y0) ? peak_near(seen, places, place, width) : place);
    found.push_back({starts.back()});
  }
  std::vector<std::pair<double, Patch>> drawn(places.size());
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t i = 0; i < found.size(); ++i) {
      drawn[i] = {};
      found[i] = refitted(exposure, interpolation, found[i].place, drawn, radius);
      // With nothing there it would wander off.
      if (!(found[i].flux > 3 * found[i].flux_error)) {
        found[i].place = places[i];
      } else {
        drawn[i] = {found[i].flux, stamp_at(exposure, interpolation, found[i].place)};
      }
    }
  }
  return found;
}

std::vector<Sighting> find_points(const Exposure& exposure, Interpolation interpolation) {
  constexpr std::size_t most_peaks = 12;
  const Observation& seen = exposure.observation;
  const Patch sharp = sharpness_of(seen, seen.active, std::max(psf_width(exposure.psf), 0.8));
  const Image weights = seen.read(seen.active).weight;
  std::vector<std::pair<double, Point>> peaks;
  for_each_pixel(sharp.rect, [&](int x, int y) {
    const double height = sharp.values[sharp.rect.index(x, y)];
    bool is_peak = height * weights.values[sharp.rect.index(x, y)] > 2;
    for_each_pixel(
        intersection(Rect{x, y, x + 1, y + 1}.grown(2, 2), sharp.rect),
        [&](int i, int j) { is_peak = is_peak && sharp.values[sharp.rect.index(i, j)] <= height; });
    if (is_peak) {
      peaks.emplace_back(height, Point{seen.grid.x_of(x), seen.grid.y_of(y)});
    }
  });
  std::ranges::stable_sort(peaks, std::greater(), &std::pair<double, Point>::first);
  std::vector<Point> places;
  for (std::size_t k = 0; k < std::min(peaks.size(), most_peaks); ++k) {
    places.push_back(peaks[k].second);
  }
  std::vector<Sighting> found = measure_points(exposure, interpolation, places);
  std::erase_if(found, [](const Sighting& one) {
    return !(one.flux > measuring.least_signal * one.flux_error) ||
           one.contrast < measuring.least_contrast;
  });
  std::ranges::stable_sort(found, std::greater(), &Sighting::flux);
  const double least = found.empty() ? 0 : measuring.least_flux_share * found.front().flux;
  std::erase_if(found, [&](const Sighting& one) { return one.flux < least; });
  return found;
}

Observation without_points(const Scene& scene, const Exposure& exposure) {
  if (!scene.points) {
    return exposure.observation;
  }
  std::vector<Patch> stamps;
  for (const PointSource& source : scene.points->sources) {
    for (const Sighting& image : source.sightings.at(exposure.number)) {
      if (image.flux > 0) {
        scale(stamps.emplace_back(stamp_at(exposure, scene.points->interpolation, image.place))
                  .values,
              image.flux);
      }
    }
  }
  Observation rest = exposure.observation;
  rest.read = [stamps, read = rest.read](Rect rect) {
    Pixels pixels = read(rect);
    Patch light{{}, rect, Vector(rect.count())};
    for (const Patch& stamp : stamps) {
      add_stamp(light, 1, stamp);
    }
    for (std::size_t i = 0; i < rect.count(); ++i) {
      double& weight = pixels.weight.values[i];
      pixels.data.values[i] -= weight > 0 ? light.values[i] : 0;
      weight /= std::hypot(1.0, measuring.rough_share * light.values[i] * weight);
    }
    return pixels;
  };
  return rest;
}

}  // namespace lenstile
