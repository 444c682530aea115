#include "likelihood/points/sightings.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "likelihood/points/point_window.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Points measuring = tuning.points;

double width_for(const Exposure& exposure, double given) {
  return std::max(given > 0 ? given : psf_width(exposure.psf), 0.8);
}

bool lies_on(const Observation& seen, Point place) {
  return is_within(pixel_at(seen.grid, place), seen.active);
}

/// A saturated core is often left out. Its pixels take the highest value beside them, from the rim
/// in.
Pixels with_holes_filled(Pixels pixels) {
  constexpr int depth = 4;
  const Rect all = Rect::of(pixels.data.size);
  for (int pass = 0; pass < depth; ++pass) {
    const Pixels before = pixels;
    for_each_pixel(all, [&](int x, int y) {
      if (before.weight(x, y) > 0) {
        return;
      }
      for_each_pixel(intersection(Rect{x, y, x + 1, y + 1}.grown(1, 1), all), [&](int i, int j) {
        if (before.weight(i, j) > 0 &&
            (pixels.weight(x, y) == 0 || before.data(i, j) > pixels.data(x, y))) {
          pixels.data(x, y) = before.data(i, j);
          pixels.weight(x, y) = before.weight(i, j);
        }
      });
    });
  }
  return pixels;
}

/// The light within a PSF's core about each pixel less the mean of that round it, and its weight.
Pixels sharpness_of(const Observation& seen, Rect area, double width) {
  const int reach = static_cast<int>(std::ceil(2.5 * width));
  const Rect wider = intersection(area.grown(reach, reach), seen.active);
  const Pixels pixels = with_holes_filled(seen.read(wider));
  const Rect near = Rect{0, 0, 1, 1}.grown(reach, reach);
  Vector core;
  for_each_pixel(
      near, [&](int i, int j) { core.push_back(std::exp(-(i * i + j * j) / (width * width))); });
  Pixels sharp{Image(area.size()), pixels.weight.crop(area.shifted(-wider.x0, -wider.y0))};
  for_each_pixel(area, [&](int x, int y) {
    std::array<double, 2> sums{};
    std::array<double, 2> totals{1e-100, 1e-100};
    for_each_pixel(intersection(near.shifted(x, y), wider), [&](int i, int j) {
      if (pixels.weight.values[wider.index(i, j)] > 0) {
        const double value = pixels.data.values[wider.index(i, j)];
        const double share = core[near.index(i - x, j - y)];
        sums = {sums[0] + share * value, sums[1] + value};
        totals = {totals[0] + share, totals[1] + 1};
      }
    });
    sharp.data.values[area.index(x, y)] = sums[0] / totals[0] - sums[1] / totals[1];
  });
  return sharp;
}

/// The sharpest pixel that is within reach of one place, and nearer to it than to the others.
Point peak_near(const Observation& seen, const std::vector<Point>& places, Point own,
                double width) {
  const Grid& grid = seen.grid;
  const double radius = std::max(measuring.search_radius, 2 * grid.pixel_scale);
  const int reach = static_cast<int>(std::min(radius / grid.pixel_scale + 1, 50.0));
  const Rect area = intersection(pixel_at(grid, own).grown(reach, reach), seen.active);
  const Image sharp = sharpness_of(seen, area, width).data;
  std::pair<double, Point> best{-HUGE_VAL, own};
  for_each_pixel(area, [&](int x, int y) {
    const Point at{grid.x_of(x), grid.y_of(y)};
    const double distance = length(at - own);
    if (const double height = sharp.values[area.index(x, y)];
        height > best.first && distance <= radius &&
        std::ranges::none_of(places, [&](Point other) { return length(at - other) < distance; })) {
      best = {height, at};
    }
  });
  return best.second;
}

/// Those that are linked by steps of under `distance`.
std::vector<std::vector<std::size_t>> blends_among(const Observation& seen,
                                                   const std::vector<Point>& places,
                                                   double distance) {
  std::vector<std::vector<std::size_t>> groups;
  for (std::size_t i = 0; i < places.size(); ++i) {
    if (!lies_on(seen, places[i])) {
      continue;
    }
    std::vector own{i};
    std::erase_if(groups, [&](const std::vector<std::size_t>& group) {
      const bool touches = std::ranges::any_of(
          group, [&](std::size_t j) { return length(places[j] - places[i]) < distance; });
      own.insert(own.end(), group.begin(), touches ? group.end() : group.begin());
      return touches;
    });
    groups.push_back(std::move(own));
  }
  return groups;
}

bool is_clear(const Sighting& one) { return one.flux > 3 * one.flux_error; }

Matrix quadratic_about(const PointWindow& window, Point centre, double radius) {
  Matrix columns;
  for (const auto& [across, up] : {std::pair{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}}) {
    columns.append_column(window.drawn([&, i = across, j = up](Point at) {
      return std::pow((at.x - centre.x) / radius, i) * std::pow((at.y - centre.y) / radius, j);
    }));
  }
  return columns;
}

/// x, y, the two components of the ellipticity, and the log of the size.
using RoughShape = std::array<double, 5>;

/// Gaussians that together look like an elliptical galaxy of unit flux, each under a Gaussian PSF.
Vector galaxy_on(const PointWindow& window, const RoughShape& shape, double blur) {
  const auto [x, y, plus, cross, log_size] = shape;
  Vector sum;
  for (const auto& [factor, flux] :
       {std::pair{0.1, 0.05}, {0.27, 0.15}, {0.7, 0.35}, {1.8, 0.45}}) {
    const double variance = std::pow(factor * std::exp(log_size), 2);
    const Linear spread{variance * (1 + plus) + blur * blur, variance * cross, variance * cross,
                        variance * (1 - plus) + blur * blur};
    const Vector own = window.drawn([centre = Point{x, y}, precision = spread.inverse()](Point at) {
      const Point pulled = precision(at - centre);
      return std::exp(-((at.x - centre.x) * pulled.x + (at.y - centre.y) * pulled.y) / 2);
    });
    sum.resize(own.size());
    add_scaled(sum, flux / std::sqrt(spread.determinant()), own);
  }
  return sum;
}

struct GalaxyTrial {
  GalaxySighting galaxy;
  std::vector<Sighting> images;
  double cost = HUGE_VAL;
};

/// Each image also has a blob that may be stretched, which stands for its host's.
GalaxyTrial fit_galaxy_from(PointWindow window, Point start, double radius, double blur,
                            const std::vector<Sighting>& images) {
  constexpr int rounds = 14;
  constexpr double least_sigmas = 5;
  Matrix rest;
  rest.append_column(window.drawn([](Point) { return 1.0; }));
  for (const Sighting& image : images) {
    for (int pole = 0; pole < 3; ++pole) {
      rest.append_column(window.drawn([&](Point at) {
        const Point d = (1 / (1.5 * blur)) * (at - image.place);
        return std::exp(-square(d) / 2) * std::array{1.0, d.x * d.x - d.y * d.y, d.x * d.y}[pole];
      }));
    }
  }
  const RoughShape usual{start.x, start.y, 0, 0, std::log(radius / 2)};
  const RoughShape widths{radius / 2, radius / 2, 0.3, 0.3, 0.7};
  const RoughShape longest{blur + radius / 20, blur + radius / 20, 0.15, 0.15, 0.4};
  RoughShape shape = usual;
  GalaxyTrial trial{{}, images};
  double flux = 0;
  for (int round = 0; round < rounds; ++round) {
    const Vector light = galaxy_on(window, shape, blur);
    Matrix columns;
    Vector precisions;
    Vector means;
    for (std::size_t k = 0; k < shape.size(); ++k) {
      RoughShape moved = shape;
      moved[k] += 1e-4 * widths[k];
      Vector change = galaxy_on(window, moved, blur);
      add_scaled(change, -1, light);
      scale(change, flux / (1e-4 * widths[k]));
      columns.append_column(change);
      precisions.push_back(std::pow(widths[k], -2));
      means.push_back(usual[k] - shape[k]);
    }
    columns.append_column(light);
    append_columns(columns, rest);
    const std::optional<PointWindow::Step> step =
        window.step(trial.images, std::move(columns), precisions, means);
    if (!step) {
      return {};
    }
    for (std::size_t i = 0; i < images.size(); ++i) {
      trial.images[i].place = is_clear(trial.images[i]) ? trial.images[i].place : images[i].place;
    }
    const double flux_error = std::sqrt(step->variances[shape.size()]);
    flux = std::max(step->amplitudes[shape.size()], flux_error);
    for (std::size_t k = 0; k < shape.size(); ++k) {
      shape[k] += std::clamp(step->amplitudes[k], -longest[k], longest[k]);
    }
    const double flatness = std::hypot(shape[2], shape[3]);
    const double kept = std::min(flatness, 0.83);
    scale(Values(shape).subspan(2, 2), kept / (flatness + 1e-300));
    const Vector& variances = step->variances;
    trial.galaxy = {{shape[0], shape[1]},
                    std::sqrt(std::max(variances[0], variances[1])),
                    std::sqrt((1 - kept) / (1 + kept)),
                    std::sqrt(std::max(variances[2], variances[3])),
                    std::fmod(std::atan2(shape[3], shape[2]) / radians(2) + 180, 180)};
    // Its size trades with its flux, so its place says better whether it is there.
    trial.cost = flux > flux_error && least_sigmas * trial.galaxy.centre_error < radius ? step->cost
                                                                                        : HUGE_VAL;
  }
  return trial;
}

}  // namespace

std::vector<Point> places_in(std::span<const Sighting> sightings) {
  std::vector<Point> places(sightings.size());
  std::ranges::transform(sightings, places.begin(), &Sighting::place);
  return places;
}

std::vector<Sighting> refit_points(const Exposure& exposure, Interpolation interpolation,
                                   const std::vector<Point>& places, double width) {
  constexpr int rounds = 8;
  const Observation& seen = exposure.observation;
  width = width_for(exposure, width);
  const double radius = std::clamp(measuring.window_widths * width, 4.0, 15.0);
  const auto groups = blends_among(seen, places, 3 * width * seen.grid.pixel_scale);
  std::vector<Sighting> found(places.size());
  std::ranges::transform(places, found.begin(), [](Point place) { return Sighting{place}; });
  std::vector<PointWindow> windows;
  for (const std::vector<std::size_t>& group : groups) {
    Rect area;
    for (const std::size_t i : group) {
      area = hull(area, pixel_at(seen.grid, places[i]));
    }
    const int reach = static_cast<int>(radius);
    windows.emplace_back(exposure, interpolation,
                         intersection(area.grown(reach, reach), seen.active),
                         PointWindow::Doubt::pits);
  }
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t k = 0; k < groups.size(); ++k) {
      // The other windows hold what this group last put on them.
      const auto take_off = [&](double sign) {
        for (const std::size_t i : groups[k]) {
          const Patch stamp =
              is_clear(found[i]) ? stamp_at(exposure, interpolation, found[i].place) : Patch();
          for (PointWindow& other : windows) {
            other.take_off(&other == &windows[k] ? 0 : sign * found[i].flux, stamp);
          }
        }
      };
      take_off(-1);
      std::vector<Sighting> own;
      for (const std::size_t i : groups[k]) {
        own.push_back(found[i]);
      }
      windows[k].step(own, quadratic_about(windows[k], places[groups[k].front()],
                                           radius * seen.grid.pixel_scale));
      for (auto next = own.begin(); const std::size_t i : groups[k]) {
        found[i] = *next++;
        // With nothing there it would wander off.
        found[i].place = is_clear(found[i]) ? found[i].place : places[i];
      }
      take_off(1);
    }
  }
  return found;
}

std::vector<Sighting> measure_points(const Exposure& exposure, Interpolation interpolation,
                                     const std::vector<Point>& places, double width) {
  const Observation& seen = exposure.observation;
  width = width_for(exposure, width);
  // A blend has one peak, which says nothing of either's place.
  std::vector<Point> starts = places;
  for (const auto& group : blends_among(seen, places, 3 * width * seen.grid.pixel_scale)) {
    if (group.size() == 1) {
      starts[group.front()] = peak_near(seen, places, places[group.front()], width);
    }
  }
  std::vector<Sighting> found = refit_points(exposure, interpolation, starts, width);
  for (std::size_t i = 0; i < found.size(); ++i) {
    found[i].place = is_clear(found[i]) ? found[i].place : places[i];
  }
  return found;
}

std::vector<Sighting> find_points(const Exposure& exposure, Interpolation interpolation) {
  const Observation& seen = exposure.observation;
  const Rect all = Rect::of(seen.active.size());
  const Pixels sharp = sharpness_of(seen, seen.active, width_for(exposure, 0));
  std::vector<std::pair<double, Point>> peaks;
  for_each_pixel(all, [&](int x, int y) {
    const double height = sharp.data(x, y);
    bool is_peak = height * sharp.weight(x, y) > 2;
    for_each_pixel(intersection(Rect{x, y, x + 1, y + 1}.grown(2, 2), all),
                   [&](int i, int j) { is_peak = is_peak && sharp.data(i, j) <= height; });
    if (is_peak) {
      peaks.emplace_back(
          height, Point{seen.grid.x_of(seen.active.x0 + x), seen.grid.y_of(seen.active.y0 + y)});
    }
  });
  std::ranges::stable_sort(peaks, std::greater(), &std::pair<double, Point>::first);
  const PsfLevels levels(exposure.psf);
  std::vector<Point> places;
  Vector heights;
  for (const auto& [height, place] : peaks) {
    double of_others = 0;
    for (std::size_t k = 0; k < places.size(); ++k) {
      of_others += heights[k] * levels.highest(length(place - places[k]) / seen.grid.pixel_scale);
    }
    if (height * levels.highest(0) > 2 * of_others &&
        static_cast<double>(places.size()) < measuring.most_candidates) {
      places.push_back(place);
      heights.push_back(height);
    }
  }
  std::vector<Sighting> found = refit_points(exposure, interpolation, places);
  std::ranges::stable_sort(found, std::greater(), &Sighting::flux);
  const double least = found.empty() ? 0 : measuring.least_flux_share * found.front().flux;
  std::erase_if(found, [&](const Sighting& one) {
    return !(one.flux > std::max(measuring.least_signal * one.flux_error, least));
  });
  return found;
}

std::optional<GalaxySighting> fit_galaxy_among(const Exposure& exposure,
                                               Interpolation interpolation,
                                               std::vector<Sighting>& images) {
  constexpr double most_pixels = 100;
  const Observation& seen = exposure.observation;
  if (images.size() < 2 || !std::ranges::all_of(images, [&](const Sighting& one) {
        return std::isfinite(one.flux_error);
      })) {
    return std::nullopt;
  }
  // The galaxy lies amid the images, and nearer to the fainter ones.
  Point mean;
  Point of_faint;
  double total = 0;
  Rect area;
  for (const Sighting& one : images) {
    const double weight = 1 / std::sqrt(std::max(one.flux, one.flux_error));
    mean = mean + (1 / static_cast<double>(images.size())) * one.place;
    of_faint = of_faint + weight * one.place;
    total += weight;
    area = hull(area, pixel_at(seen.grid, one.place));
  }
  const double width = width_for(exposure, 0);
  const double half = std::max(area.width(), area.height()) / 2.0;
  if (half > most_pixels) {
    return std::nullopt;
  }
  const auto reach = static_cast<int>(half + 2 * width);
  const int margin = static_cast<int>(3 * width);
  const PointWindow window(
      exposure, interpolation,
      intersection(hull(area.grown(margin, margin), pixel_at(seen.grid, mean).grown(reach, reach)),
                   seen.active),
      PointWindow::Doubt::all);
  const double pixel = seen.grid.pixel_scale;
  GalaxyTrial best;
  for (const Point start : {mean, (1 / total) * of_faint}) {
    best =
        std::ranges::min(best, fit_galaxy_from(window, start, half * pixel, width * pixel, images),
                         {}, &GalaxyTrial::cost);
  }
  if (!std::isfinite(best.cost)) {
    return std::nullopt;
  }
  images = std::move(best.images);
  return best.galaxy;
}

}  // namespace lenstile
