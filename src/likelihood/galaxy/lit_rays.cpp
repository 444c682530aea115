#include "likelihood/galaxy/lit_rays.hpp"

#include <cmath>
#include <numeric>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/galaxy/shared_rays.hpp"

namespace lenstile {
namespace {

/// For each pixel of the boxes, the greatest of a whole number within two pixels of it.
template <class Number>
std::vector<int> most_nearby(const Cutout& cutout, Number number_of) {
  std::vector<int> most(cutout.box_count());
  for (const Cutout::Part& part : cutout.parts()) {
    const Rect box = Rect::of(part.blur.box().size());
    const auto place = [&](int x, int y) { return part.first_in_box + box.index(x, y); };
    for_each_pixel(box, [&](int x, int y) {
      if (const int own = number_of(place(x, y)); own > 0) {
        for_each_pixel(intersection(box, Rect{x, y, x + 1, y + 1}.grown(2, 2)),
                       [&](int i, int j) { most[place(i, j)] = std::max(most[place(i, j)], own); });
      }
    });
  }
  return most;
}

/// Where the lens spreads a pixel's rays wider than the splines that they meet, as in a faint inner
/// image, a source could hide its knots between them. Zero if they meet none.
int split_for(std::span<const Point> places, const SplineTree& tree) {
  double finest = HUGE_VAL;
  for (const Point place : places) {
    tree.for_each_spline(place, [&](int node, double) {
      finest = std::min(finest, tree.spacing(tree.nodes()[node].level));
    });
  }
  const auto side = static_cast<std::size_t>(std::lround(std::sqrt(places.size())));
  const double step =
      side == 1 ? 0 : std::max(length(places[1] - places[0]), length(places[side] - places[0]));
  return std::isinf(finest)
             ? 0
             : static_cast<int>(std::clamp(std::ceil(step / (tuning.source.widest_step * finest)),
                                           1.0, tuning.source.most_splits));
}

/// The greater of the smooth source and the fitted one.
Vector likely_brightness(const Adaptation& adaptation, const SplineTree& tree,
                         std::span<const Point> places) {
  Vector brightness = adaptation.smooth.brightness(places);
  if (Vector values = adaptation.logs; !values.empty()) {
    vector_math::exp(values);
    std::ranges::transform(brightness, tree.values(places, values), brightness.begin(),
                           std::ranges::max);
  }
  return brightness;
}

/// Flags the pixels away from the weighted ones whose light is together too faint there to matter.
Vector unseen_pixels(const SplineRays& all, ConstValues weights, ConstValues brightness) {
  const Vector by_pixel = all.cutout().on_boxes(weights);
  const std::vector<int> inside =
      most_nearby(all.cutout(), [&](std::size_t pixel) { return by_pixel[pixel] > 0 ? 1 : 0; });
  const Vector reach = all.back_project(weights);
  Vector signals(inside.size());
  for (std::size_t ray = 0; ray < reach.size(); ++ray) {
    signals[ray / all.a_pixel()] += std::abs(reach[ray]) * brightness[ray];
  }
  Vector unseen(signals.size());
  Vector lost(brightness.size());
  for (int halvings = 4; halvings < 20; ++halvings) {
    const double limit = std::ldexp(1, -halvings);
    for (std::size_t pixel = 0; pixel < signals.size(); ++pixel) {
      unseen[pixel] = inside[pixel] == 0 && signals[pixel] < limit ? 1 : 0;
      for (std::size_t ray = pixel * all.a_pixel(); ray < (pixel + 1) * all.a_pixel(); ++ray) {
        lost[ray] = unseen[pixel] * brightness[ray];
      }
    }
    Vector white = all.observe(lost);
    multiply_each(white, weights, white);
    if (dot(white, white) < tuning.source.most_unseen) {
      return unseen;
    }
  }
  return Vector(signals.size());
}

std::vector<std::uint32_t> every_pixel(const Cutout& cutout) {
  std::vector<std::uint32_t> all(cutout.box_count());
  std::iota(all.begin(), all.end(), 0);
  return all;
}

}  // namespace

AllRays::AllRays(GalaxyPixels& pixels, const Adaptation& adaptation)
    : rays(pixels, adaptation, every_pixel(pixels.cutout())),
      aimed(rays.aim(adaptation.point, pixels.crew())) {}

SplineRays lit_rays(GalaxyPixels& pixels, const Adaptation& adaptation, const SplineTree& tree,
                    const AllRays& all) {
  const Crew& crew = pixels.crew();
  const SplineRays& rays = all.rays;
  const std::vector<Point>& places = all.aimed.places;
  Vector needed = crew.list<double>(rays.pixels().size(), [&](std::size_t first, std::size_t last) {
    Vector own;
    for (std::size_t pixel = first; pixel < last; ++pixel) {
      own.push_back(split_for(rays.of_pixel(pixel, places), tree));
    }
    return own;
  });
  Vector unseen = unseen_pixels(rays, pixels.at(adaptation.point).weights(),
                                brightness_on(crew, places, [&](std::span<const Point> at) {
                                  return likely_brightness(adaptation, tree, at);
                                }));
  // The ranks will share out these rays, and so must choose alike.
  crew.comm().broadcast(needed);
  crew.comm().broadcast(unseen);
  const std::vector<int> splits = most_nearby(
      pixels.cutout(), [&](std::size_t pixel) { return static_cast<int>(needed[pixel]); });
  std::vector<std::uint32_t> lit = rays.pixels();
  std::erase_if(lit, [&](std::uint32_t pixel) { return splits[pixel] == 0 || unseen[pixel] > 0; });
  return {pixels, adaptation, std::move(lit), splits};
}

}  // namespace lenstile
