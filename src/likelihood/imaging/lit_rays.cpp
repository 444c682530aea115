#include "likelihood/imaging/lit_rays.hpp"

#include <cmath>
#include <numeric>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/imaging/shared_rays.hpp"

namespace lenstile {
namespace {

/// For each of the rays' pixels, the greatest of a whole number within two pixels of it.
std::vector<int> most_nearby(const PixelRays& rays, ConstValues on_boxes) {
  std::vector<int> most;
  rays.for_each([&](std::size_t /*k*/, const Cutout::Part& part, int x, int y) {
    const Rect box = part.blur.box();
    double own = 0;
    for_each_pixel(intersection(box, Rect{x, y, x + 1, y + 1}.grown(2, 2)), [&](int i, int j) {
      own = std::max(own, on_boxes[part.first_in_box + box.index(i, j)]);
    });
    most.push_back(static_cast<int>(std::ceil(own)));
  });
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
Vector likely_brightness(const AdaptedSource& source, const SplineTree& tree,
                         std::span<const Point> places) {
  Vector brightness = source.smooth.brightness(places);
  if (Vector values = source.logs; !values.empty()) {
    vector_math::exp(values);
    std::ranges::transform(brightness, tree.values(places, values), brightness.begin(),
                           std::ranges::max);
  }
  return brightness;
}

/// Flags the pixels away from the weighted ones whose light is together too faint there to matter.
Vector unseen_pixels(const PixelRays& all, ConstValues weights, ConstValues brightness) {
  const Cutout& cutout = all.cutout();
  Vector is_weighted(weights.size());
  std::ranges::transform(weights, is_weighted.begin(), [](double weight) { return weight > 0; });
  const std::vector<int> inside = most_nearby(all, cutout.on_boxes(is_weighted));
  const Matrix reach = cutout.unblurred(weights);
  Matrix light = cutout.dark_moments();
  all.add_moments(brightness, light);
  Vector unseen(inside.size());
  for (int halvings = 4; halvings < 20; ++halvings) {
    Matrix lost = cutout.dark_moments();
    for (std::size_t k = 0; k < unseen.size(); ++k) {
      const std::size_t pixel = all.pixels()[k];
      const double signal = std::abs(reach(pixel, 0)) * light(pixel, 0);
      unseen[k] = inside[k] == 0 && signal < std::ldexp(1, -halvings) ? 1 : 0;
      lost(pixel, 0) = unseen[k] * light(pixel, 0);
    }
    Vector white = cutout.blurred(lost);
    multiply_each(white, weights, white);
    if (cutout.comm().dot(white, white) < tuning.source.most_unseen) {
      return unseen;
    }
  }
  return Vector(unseen.size());
}

/// How far the interpolation misses in each pixel, in the source plane.
Vector interpolation_errors(const AllRays& all, ConstValues point, const Crew& crew) {
  const auto [rays, places] = all.rays.probes();
  const std::vector<Point> landings = all.rays.lens().land(point, rays, crew);
  Vector errors(all.rays.pixels().size());
  for (std::size_t i = 0; i < places.size(); ++i) {
    errors[i / 2] += length(all.landed.to_moving(landings[i]) - all.places[places[i]]);
  }
  return errors;
}

/// In a field, those that land near the source's outline.
std::vector<std::uint32_t> pixels_in_reach(const Cutout& cutout, const Adaptation& adaptation,
                                           const AdaptedSource& source) {
  std::vector<std::uint32_t> all(cutout.is_field() ? 0 : cutout.box_count());
  std::iota(all.begin(), all.end(), 0);
  for (const Cutout::Part& part : cutout.parts()) {
    const Rect box = cutout.is_field() ? part.blur.box() : Rect();
    for (const auto [x, y] :
         source.lens.pixels_in(adaptation.frame_point, part.exposure, box, source.outline,
                               tuning.arcs.support_margin * source.outline.radius)) {
      all.push_back(static_cast<std::uint32_t>(part.first_in_box + box.index(x, y)));
    }
  }
  return all;
}

}  // namespace

AllRays::AllRays(BandPixels& pixels, const Adaptation& adaptation, std::size_t source)
    : rays({pixels.cutout(),
            pixels_in_reach(pixels.cutout(), adaptation, adaptation.sources[source])},
           pixels, adaptation, source),
      landed(rays.land(adaptation.point, pixels.crew())),
      places(rays.interpolated(landed.traced)) {}

SplineRays lit_rays(BandPixels& pixels, const Adaptation& adaptation, std::size_t source,
                    const SplineTree& tree, const AllRays& all) {
  const Crew& crew = pixels.crew();
  const SplineRays& rays = all.rays;
  const std::vector<Point>& places = all.places;
  Vector needed = crew.list<double>(rays.pixels().size(), [&](std::size_t first, std::size_t last) {
    Vector own;
    for (std::size_t pixel = first; pixel < last; ++pixel) {
      own.push_back(split_for(rays.of_pixel(pixel, places), tree));
    }
    return own;
  });
  Vector unseen = unseen_pixels(rays, pixels.at(adaptation.point).weights(),
                                brightness_on(crew, places, [&](std::span<const Point> at) {
                                  return likely_brightness(adaptation.sources[source], tree, at);
                                }));
  Vector errors = interpolation_errors(all, adaptation.point, crew);
  // A crew will share out these rays, and so its ranks must choose alike.
  for (Vector* choice : {&needed, &unseen, &errors}) {
    crew.comm().broadcast(*choice);
  }
  Vector on_boxes(pixels.cutout().box_count());
  for (std::size_t k = 0; k < needed.size(); ++k) {
    on_boxes[rays.pixels()[k]] = needed[k];
  }
  const std::vector<int> splits = most_nearby(rays, on_boxes);
  const double tolerance = tuning.source.most_ray_error * tree.spacing(SplineTree::levels - 1);
  std::vector<std::uint32_t> lit;
  std::vector<PixelRays::Sampling> samplings;
  for (std::size_t k = 0; k < splits.size(); ++k) {
    if (splits[k] > 0 && unseen[k] == 0) {
      lit.push_back(rays.pixels()[k]);
      samplings.push_back({splits[k], errors[k] > tolerance});
    }
  }
  return {{pixels.cutout(), std::move(lit), samplings}, pixels, adaptation, source};
}

}  // namespace lenstile
