#include "likelihood/galaxy/lit_rays.hpp"

#include <numeric>

#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

/// For each pixel of the boxes, whether it lies within two of one that passes a test.
template <class Test>
std::vector<bool> near_any(const Cutout& cutout, Test passes) {
  std::vector<bool> is_near(cutout.box_count());
  for (const Cutout::Part& part : cutout.parts()) {
    const Rect box = Rect::of(part.blur.box().size());
    const auto place = [&](int x, int y) { return part.first_in_box + box.index(x, y); };
    for_each_pixel(box, [&](int x, int y) {
      if (passes(place(x, y))) {
        for_each_pixel(intersection(box, Rect{x, y, x + 1, y + 1}.grown(2, 2)),
                       [&](int i, int j) { is_near[place(i, j)] = true; });
      }
    });
  }
  return is_near;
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

/// The pixels away from the weighted ones whose light is together too faint there to matter.
std::vector<bool> unseen_pixels(const SplineRays& all, ConstValues weights,
                                ConstValues brightness) {
  const Vector by_pixel = all.cutout().on_boxes(weights);
  const std::vector<bool> is_inside =
      near_any(all.cutout(), [&](std::size_t pixel) { return by_pixel[pixel] > 0; });
  const Vector reach = all.back_project(weights);
  Vector signals(is_inside.size());
  for (std::size_t ray = 0; ray < reach.size(); ++ray) {
    signals[ray / all.a_pixel()] += std::abs(reach[ray]) * brightness[ray];
  }
  std::vector<bool> is_unseen(signals.size());
  Vector lost(brightness.size());
  for (int halvings = 4; halvings < 20; ++halvings) {
    const double limit = std::ldexp(1, -halvings);
    for (std::size_t pixel = 0; pixel < signals.size(); ++pixel) {
      is_unseen[pixel] = !is_inside[pixel] && signals[pixel] < limit;
      for (std::size_t ray = pixel * all.a_pixel(); ray < (pixel + 1) * all.a_pixel(); ++ray) {
        lost[ray] = is_unseen[pixel] ? brightness[ray] : 0;
      }
    }
    Vector white = all.observe(lost);
    std::ranges::transform(white, weights, white.begin(), std::multiplies());
    if (dot(white, white) < tuning.source.most_unseen) {
      return is_unseen;
    }
  }
  return std::vector<bool>(signals.size());
}

}  // namespace

SplineRays all_rays(const Cutout& cutout, ConstValues weights, const Adaptation& adaptation) {
  std::vector<std::uint32_t> all(cutout.box_count());
  std::iota(all.begin(), all.end(), 0);
  return {cutout, weights, adaptation, std::move(all)};
}

SplineRays lit_rays(const Cutout& cutout, ConstValues weights, const Adaptation& adaptation,
                    const SplineTree& tree) {
  const SplineRays all = all_rays(cutout, weights, adaptation);
  const std::vector<Point> places = all.aim(adaptation.point).places;
  const std::vector<bool> is_lit = near_any(cutout, [&](std::size_t pixel) {
    bool reached = false;
    tree.for_each_spline(places[pixel * all.a_pixel()], [&](int, double) { reached = true; });
    return reached;
  });
  const std::vector<bool> is_unseen =
      unseen_pixels(all, weights, likely_brightness(adaptation, tree, places));
  std::vector<std::uint32_t> lit = all.pixels();
  std::erase_if(lit, [&](std::uint32_t pixel) { return !is_lit[pixel] || is_unseen[pixel]; });
  return {cutout, weights, adaptation, std::move(lit)};
}

}  // namespace lenstile
