#include "likelihood/points/choose_images.hpp"

#include <array>
#include <bit>
#include <utility>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "likelihood/points/sightings.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Points choosing = tuning.points;

/// An isothermal sphere in a shear, which comes near any galaxy's four images.
struct PlainLens {
  /// The centre, the Einstein radius, the shear and the source.
  std::array<double, 7> values;

  Point centre() const { return {values[0], values[1]}; }
  Linear shear() const { return {values[3], values[4], values[4], -values[3]}; }
  double magnification(Point image) const {
    const Point d = image - centre();
    const double kappa = values[2] / std::pow(length(d), 3);
    return 1 / Linear{1 - values[3] - kappa * d.y * d.y, kappa * d.x * d.y - values[4],
                      kappa * d.x * d.y - values[4], 1 + values[3] - kappa * d.x * d.x}
                   .determinant();
  }
  Vector misses(std::span<const Sighting> images, double sigma) const {
    Vector all{values[3] / choosing.plain_shear, values[4] / choosing.plain_shear};
    constexpr double pair_share = 0.05;
    std::vector<Point> landings;
    for (const Sighting& image : images) {
      const Point d = image.place - centre();
      const Point miss =
          d - values[2] / (length(d) + 1e-30) * d - shear()(d) - Point{values[5], values[6]};
      all.insert(all.end(), {miss.x / sigma, miss.y / sigma});
      // A close pair lands together under any lens, but only does so this well across a critical
      // curve.
      for (std::size_t k = 0; k < landings.size(); ++k) {
        const Point apart =
            1 / (pair_share * length(image.place - images[k].place)) * (miss - landings[k]);
        all.insert(all.end(), {apart.x, apart.y});
      }
      landings.push_back(miss);
    }
    return all;
  }
};

PlainLens fitted(std::span<const Sighting> images, Point start, double radius) {
  constexpr int steps = 20;
  const double sigma = choosing.plain_miss * radius;
  PlainLens lens{{start.x, start.y, radius}};
  for (int count = 0; count < steps; ++count) {
    const Vector left = lens.misses(images, sigma);
    Matrix changes;
    for (std::size_t k = 0; k < lens.values.size(); ++k) {
      PlainLens moved = lens;
      moved.values[k] += 1e-7;
      Vector change = moved.misses(images, sigma);
      add_scaled(change, -1, left);
      scale(change, -1e7);
      changes.append_column(change);
    }
    Vector step(changes.columns);
    transposed_product(changes, left, step);
    const std::optional<Cholesky> normal = Cholesky::of(gram(changes));
    if (!normal) {
      break;
    }
    normal->solve(step);
    add_scaled(lens.values, std::min(1.0, 0.2 * radius / std::hypot(step[0], step[1])), step);
  }
  return lens;
}

/// As a χ²: a quasar's images are the brightest and the sharpest of the peaks.
double dullness(std::span<const Sighting> images) {
  double sum = 0;
  for (const Sighting& image : images) {
    sum -= 2 * std::log(image.flux * std::clamp(image.contrast, 0.1, choosing.clear_contrast));
  }
  return sum;
}

struct Choice {
  std::vector<Sighting> images;
  double cost = HUGE_VAL;
};

/// Infinite unless the lens makes two minima and two saddles, with about those places and fluxes.
double quad_cost(const std::vector<Sighting>& images, const std::vector<Sighting>& peaks) {
  Point mean;
  std::pair<Point, Point> widest;
  for (const Sighting& a : images) {
    mean = mean + 0.25 * a.place;
    for (const Sighting& b : images) {
      widest = square(a.place - b.place) > square(widest.first - widest.second)
                   ? std::pair{a.place, b.place}
                   : widest;
    }
  }
  const double radius = length(widest.first - widest.second) / 2;
  double least = HUGE_VAL;
  for (const Point start : {mean, 0.5 * (widest.first + widest.second)}) {
    const PlainLens lens = fitted(images, start, radius);
    Vector misses = lens.misses(images, choosing.plain_miss * radius);
    int saddles = 0;
    Vector logs;
    for (const Sighting& image : images) {
      saddles += lens.magnification(image.place) < 0 ? 1 : 0;
      logs.push_back(std::log(image.flux / std::abs(lens.magnification(image.place))));
    }
    for (const double own : logs) {
      misses.push_back((own - dot(logs, Vector(4, 0.25))) / choosing.plain_flux);
    }
    const bool has_nucleus = std::ranges::any_of(peaks, [&](const Sighting& peak) {
      return length(peak.place - lens.centre()) < 0.15 * radius;
    });
    if (const double chi2 = dot(misses, misses); saddles == 2 && chi2 < choosing.most_plain_chi2) {
      least = std::min(least, chi2 + dullness(images) - (has_nucleus ? choosing.nucleus_gain : 0));
    }
  }
  return least;
}

/// Among those that hold the last so many peaks.
Choice best_quad(const std::vector<Sighting>& peaks, std::size_t needed = 0) {
  Choice best;
  for (unsigned set = 0; set < 1U << peaks.size(); ++set) {
    if (std::popcount(set) == 4 &&
        std::cmp_equal(std::popcount(set >> (peaks.size() - needed)), needed)) {
      Choice own;
      for (std::size_t k = 0; k < peaks.size(); ++k) {
        own.images.insert(own.images.end(), set >> k & 1U, peaks[k]);
      }
      own.cost = quad_cost(own.images, peaks);
      best = std::ranges::min(best, own, {}, &Choice::cost);
    }
  }
  return best;
}

/// Two images that merge lie along the ring.
Choice quad_with_close_pair(const Exposure& exposure, Interpolation interpolation,
                            const std::vector<Sighting>& peaks) {
  const double half = 0.6 * psf_width(exposure.psf) * exposure.observation.grid.pixel_scale;
  Choice best;
  for (std::size_t k = 0; k < std::min<std::size_t>(peaks.size(), 2) && peaks.size() > 2; ++k) {
    std::vector<Point> places = places_in(peaks);
    const Point outward = 3 * places[k] - places[0] - places[1] - places[2];
    const Point along = half / length(outward) * Point{-outward.y, outward.x};
    places.insert(places.end(), {places[k] + along, places[k] - along});
    places.erase(places.begin() + static_cast<long>(k));
    std::vector<Sighting> split = refit_points(exposure, interpolation, places);
    const auto is_faint = [](const Sighting& one) { return !(one.flux > 3 * one.flux_error); };
    if (std::ranges::none_of(std::span(split).last(2), is_faint) &&
        4 * split.back().misfit < peaks[k].misfit) {
      std::erase_if(split, is_faint);
      best = std::ranges::min(best, best_quad(split, 2), {}, &Choice::cost);
    }
  }
  return best;
}

/// The likeliest pairs first.
std::vector<Choice> pairs_among(const std::vector<Sighting>& peaks) {
  std::vector<Choice> pairs;
  for (std::size_t j = 0; j < peaks.size(); ++j) {
    for (std::size_t i = 0; i < j; ++i) {
      const std::vector both{peaks[i], peaks[j]};
      pairs.push_back({both, dullness(both)});
    }
  }
  std::ranges::stable_sort(pairs, {}, &Choice::cost);
  pairs.resize(std::min(pairs.size(), static_cast<std::size_t>(choosing.most_candidates)));
  return pairs;
}

bool has_galaxy_between(const Exposure& exposure, Interpolation interpolation,
                        std::vector<Sighting>& pair) {
  const std::optional<GalaxySighting> galaxy = fit_galaxy_among(exposure, interpolation, pair);
  if (!galaxy) {
    return false;
  }
  const Point a = pair[0].place - galaxy->centre;
  const Point b = pair[1].place - galaxy->centre;
  return a.x * b.x + a.y * b.y < -0.7 * length(a) * length(b) &&
         std::min(length(a), length(b)) > 0.05 * length(a - b) &&
         std::ranges::all_of(pair,
                             [](const Sighting& one) { return one.flux > 3 * one.flux_error; });
}

}  // namespace

std::vector<Sighting> choose_images(const Exposure& exposure, Interpolation interpolation) {
  std::vector<Sighting> peaks = find_points(exposure, interpolation);
  Choice quad = best_quad(peaks);
  if (quad.images.empty()) {
    quad = quad_with_close_pair(exposure, interpolation, peaks);
  } else if (quad.images.front().flux < peaks.front().flux) {
    // The brightest peak is a star, unless these are only knots of a double's host.
    for (Choice& pair : pairs_among(peaks)) {
      if (pair.images.front().flux == peaks.front().flux &&
          pair.images.back().flux > quad.images.front().flux &&
          has_galaxy_between(exposure, interpolation, pair.images)) {
        return pair.images;
      }
    }
  }
  if (!quad.images.empty()) {
    std::ranges::stable_sort(quad.images, std::greater(), &Sighting::flux);
    return quad.images;
  }
  for (Choice& pair : pairs_among(peaks)) {
    if (has_galaxy_between(exposure, interpolation, pair.images)) {
      return pair.images;
    }
  }
  // The galaxy may be too faint to see.
  std::erase_if(peaks, [](const Sighting& one) { return one.contrast < choosing.least_contrast; });
  return peaks.size() < 2 ? peaks : pairs_among(peaks).front().images;
}

}  // namespace lenstile
