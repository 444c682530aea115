#include "lens/lens_equation.hpp"

#include <array>
#include <numeric>

#include "core/points.hpp"
#include "core/require.hpp"

namespace lenstile {
namespace {

constexpr Tuning::LensEquation solving = tuning.lens_equation;

Bundle rays_of(const Grid& grid, Depth depth) {
  Bundle rays;
  for_each_pixel(Rect::of(grid.size), [&](int i, int j) {
    rays.add({grid.x_of(i), grid.y_of(j)}, depth);
  });
  return rays;
}

/// A sheet or a shear bends rays ever more with distance, so the doubling is limited.
double width_that_holds_images(const Tracer& tracer, Point source, Depth depth, double half_width) {
  constexpr int directions = 64;
  for (int doublings = 0; doublings < 3; ++doublings, half_width *= 2) {
    Bundle ring;
    for (int k = 0; k < directions; ++k) {
      const double angle = radians(360.0 * k / directions);
      ring.add(source + half_width * Point{std::cos(angle), std::sin(angle)}, depth);
    }
    const std::vector<Point> landings = tracer.land(ring);
    double strongest = 0;
    for (int k = 0; k < directions; ++k) {
      strongest = std::max(strongest, length(ring.start(k) - landings[k]));
    }
    if (strongest < half_width) {
      break;
    }
  }
  return 2 * half_width;
}

/// Adds the centres of the cells between a grid's nodes that may hold an image. A cell folds where
/// a critical curve crosses it, so the box round its corners' landings is doubled.
void add_likely_cells(const Grid& nodes, std::span<const Point> landings, Point source,
                      std::vector<Point>& centres) {
  const Rect all = Rect::of(nodes.size);
  for_each_pixel({0, 0, all.x1 - 1, all.y1 - 1}, [&](int i, int j) {
    const std::array corners{landings[all.index(i, j)], landings[all.index(i + 1, j)],
                             landings[all.index(i, j + 1)], landings[all.index(i + 1, j + 1)]};
    const auto [left, right] = std::ranges::minmax(corners, {}, &Point::x);
    const auto [bottom, top] = std::ranges::minmax(corners, {}, &Point::y);
    const double reach = std::max(right.x - left.x, top.y - bottom.y);
    if (std::abs(source.x - (left.x + right.x) / 2) <= reach &&
        std::abs(source.y - (bottom.y + top.y) / 2) <= reach) {
      centres.push_back({nodes.x_of(i + 0.5), nodes.y_of(j + 0.5)});
    }
  });
}

std::vector<Point> likely_quarters(const Tracer& tracer, const std::vector<Point>& centres,
                                   double side, Point source, Depth depth) {
  constexpr Size nodes{3, 3};
  Bundle rays;
  for (const Point centre : centres) {
    const Bundle own = rays_of({nodes, side / 2, centre}, depth);
    for (std::size_t i = 0; i < own.size(); ++i) {
      rays.add(own.start(i), depth);
    }
  }
  const std::vector<Point> landings = tracer.land(rays);
  std::vector<Point> quarters;
  for (std::size_t k = 0; k < centres.size(); ++k) {
    add_likely_cells({nodes, side / 2, centres[k]}, std::span(landings).subspan(k * nodes.count()),
                     source, quarters);
  }
  return quarters;
}

}  // namespace

std::vector<std::optional<LensedImage>> images_near(const Tracer& tracer, Bundle starts,
                                                    std::span<const Point> sources, double stride,
                                                    NewtonLimits limits) {
  require(sources.size() == starts.size(), "a source for each start");
  std::vector<std::optional<LensedImage>> images(starts.size());
  std::vector<std::size_t> moving(starts.size());
  std::iota(moving.begin(), moving.end(), 0);
  for (int count = 0; count < limits.most_steps && !moving.empty(); ++count) {
    const Traced traced = tracer.focus(starts);
    Bundle next;
    for (std::size_t i = 0; i < starts.size(); ++i) {
      const Point miss = sources[moving[i]] - traced.landings[i];
      const Point step = traced.jacobians[i].inverse()(miss);
      if (length(miss) < limits.tolerance && length(step) < stride) {
        images[moving[i]] = {starts.start(i) + step, 1 / traced.jacobians[i].determinant()};
      } else if (std::isfinite(square(step))) {
        moving[next.size()] = moving[i];
        next.add(starts.start(i) + std::min(1.0, stride / length(step)) * step, starts.depths[i]);
      }
    }
    moving.resize(next.size());
    starts = std::move(next);
  }
  return images;
}

ImageFinder::ImageFinder(const Tracer& tracer, Point centre, Depth depth, double half_width,
                         double cells)
    : tracer_(tracer), depth_(depth) {
  require(half_width > 0, "a field to search for images");
  const int side = static_cast<int>(cells) + 1;
  nodes_ = {
      {side, side}, width_that_holds_images(tracer, centre, depth, half_width) / cells, centre};
  landings_ = tracer.land(rays_of(nodes_, depth));
}

std::vector<LensedImage> ImageFinder::images_of(Point source) const {
  return images_from(landings_, source, depth_);
}

std::vector<LensedImage> ImageFinder::images_of(Point source, Depth depth) const {
  const Rect all = Rect::of(nodes_.size);
  std::vector<Point> landings(landings_.size());
  for_each_pixel(all, [&](int i, int j) {
    const Point start{nodes_.x_of(i), nodes_.y_of(j)};
    landings[all.index(i, j)] =
        start + depth.scale / depth_.scale * (landings_[all.index(i, j)] - start);
  });
  return images_from(landings, source, depth);
}

std::vector<LensedImage> ImageFinder::images_from(std::span<const Point> landings, Point source,
                                                  Depth depth) const {
  const double width = nodes_.pixel_scale * nodes_.size.nx;
  std::vector<Point> centres;
  add_likely_cells(nodes_, landings, source, centres);
  double side = nodes_.pixel_scale;
  for (int count = 0; count < solving.halvings; ++count, side /= 2) {
    centres = likely_quarters(tracer_, centres, side, source, depth);
  }

  Bundle starts;
  for (const Point centre : centres) {
    starts.add(centre, depth);
  }
  std::vector<LensedImage> images;
  for (const std::optional<LensedImage>& found :
       images_near(tracer_, starts, std::vector(starts.size(), source), 2 * side)) {
    if (found && std::ranges::none_of(images, [&](const LensedImage& known) {
          return length(known.position - found->position) < solving.same_image * width;
        })) {
      images.push_back(*found);
    }
  }
  std::ranges::sort(images, std::greater(),
                    [](const LensedImage& image) { return std::abs(image.magnification); });
  return images;
}

}  // namespace lenstile
