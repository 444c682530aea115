#include "likelihood/arcs/arc_rays.hpp"

#include "core/points.hpp"
#include "core/require.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

void keep_in_region(std::vector<PixelIndex>& pixels, const Raster& region) {
  Rect box;
  for (const auto [x, y] : pixels) {
    box = hull(box, {x, y, x + 1, y + 1});
  }
  const Image flags = region.read(box);
  std::erase_if(pixels, [&](PixelIndex at) { return flags.values[box.index(at.x, at.y)] == 0; });
}

}  // namespace

Bundle TiedSource::bundle(ConstValues point, Bundle rays, std::span<const std::size_t> axes) const {
  require(scene_->positions && plane_->system, "a source that is tied to a system");
  const Depth depth =
      depth_of(*scene_, scene_->positions->systems.at(plane_->system.value_or(0)), point, axes);
  std::ranges::fill(rays.depths, depth);
  for (const Point site : corrections_.sites()) {
    rays.add(site, depth);
  }
  return rays;
}

Traced TiedSource::trace(ConstValues point, const Bundle& starts,
                         std::span<const std::size_t> axes) const {
  const Bundle rays = bundle(point, starts, axes);
  Traced traced = tracer_at(*scene_, point, axes).differentiate(rays);
  corrections_.apply(point, rays, traced);
  traced.landings.resize(starts.size());
  traced.jacobians.resize(starts.size());
  return traced;
}

std::vector<Point> TiedSource::land(ConstValues point, const Bundle& starts) const {
  const Bundle rays = bundle(point, starts, {});
  Traced traced{tracer_at(*scene_, point).land(rays), {}, {}, {}};
  corrections_.apply(point, rays, traced);
  traced.landings.resize(starts.size());
  return traced.landings;
}

/// Squares of 16, 4 and then 1 pixel are sifted. Outside galaxies' cores a lens does not double any
/// distance, so a square is dropped when its centre lands over 1.5 of its sides too far.
std::vector<PixelIndex> TiedSource::pixels_near(ConstValues point, Point centre,
                                                double radius) const {
  constexpr int parts = 4;
  std::vector<Rect> squares;
  for (const Exposure& exposure : sheet_->exposures()) {
    squares.push_back(exposure.observation.active.shifted(Sheet::origin(squares.size()), 0));
  }
  for (int side = parts * parts; side > 0; side /= parts) {
    std::vector<Rect> smaller;
    Bundle starts;
    for (const Rect whole : squares) {
      for (int y = whole.y0; y < whole.y1; y += side) {
        for (int x = whole.x0; x < whole.x1; x += side) {
          smaller.push_back(intersection({x, y, x + side, y + side}, whole));
          sheet_->add_ray(starts, x + (side - 1) / 2.0, y + (side - 1) / 2.0);
        }
      }
    }
    const std::vector<Point> landings = land(point, starts);
    squares.clear();
    for (std::size_t i = 0; i < smaller.size(); ++i) {
      const double pixel = sheet_->exposure_at(smaller[i].x0).observation.grid.pixel_scale;
      if (length(landings[i] - centre) < radius + (side == 1 ? 0 : 1.5 * side * pixel)) {
        squares.push_back(smaller[i]);
      }
    }
  }
  std::vector<PixelIndex> pixels(squares.size());
  std::ranges::transform(squares, pixels.begin(), [](Rect one) {
    return PixelIndex{one.x0, one.y0};
  });
  if (plane_->region && !pixels.empty()) {
    keep_in_region(pixels, *plane_->region);
  }
  return pixels;
}

std::set<PixelIndex> TiedSource::doubtful(std::span<const PixelIndex> pixels) const {
  if (plane_->corrections == Corrections::none) {
    return {};
  }
  std::vector<PixelIndex> reached;
  for (const ListedImage& image : scene_->positions->systems[plane_->system.value_or(0)].images) {
    std::ranges::copy(sheet_->pixels_at(image.position), std::back_inserter(reached));
  }
  std::set<PixelIndex> left(pixels.begin(), pixels.end());
  while (!reached.empty()) {
    const PixelIndex from = reached.back();
    reached.pop_back();
    for_each_pixel(Rect{from.x, from.y, from.x + 1, from.y + 1}.grown(1, 1), [&](int x, int y) {
      if (left.erase({x, y}) > 0) {
        reached.push_back({x, y});
      }
    });
  }
  return left;
}

ArcRays::ArcRays(TiedSource source, ConstValues anchor, std::span<const PixelIndex> inputs,
                 Point centre, double radius)
    : source_(std::move(source)) {
  for (const Exposure& exposure : source_.sheet().exposures()) {
    const double pixel = exposure.observation.grid.pixel_scale;
    by_pixel_[exposure.number] = exposure.placement.linear * Linear{pixel, 0, 0, pixel};
  }
  Bundle starts;
  for (const auto [x, y] : inputs) {
    source_.sheet().add_ray(starts, x, y);
  }
  const std::vector<Point> landings = source_.land(anchor, starts);
  for (std::uint32_t i = 0; i < starts.size(); ++i) {
    if (length(landings[i] - centre) < radius) {
      lit_.push_back(i);
      starts_.add_from(starts, i);
      anchor_landings_.push_back(landings[i]);
    }
  }
}

void ArcRays::follow(ConstValues weights) { frame_ = MovingFrame(anchor_landings_, weights); }

ArcRays::Aimed ArcRays::aim(ConstValues point, std::span<const std::size_t> axes) const {
  Aimed aimed{source_.trace(point, starts_, axes), {}};
  aimed.to_moving = frame_.to_moving(aimed.pixels.landings);
  for (std::size_t i = 0; i < starts_.size(); ++i) {
    aimed.pixels.landings[i] = aimed.to_moving(aimed.pixels.landings[i]);
    aimed.pixels.jacobians[i] =
        aimed.to_moving.linear * aimed.pixels.jacobians[i] * by_pixel_.at(starts_.images[i]);
  }
  return aimed;
}

std::vector<Point> ArcRays::motion(const Aimed& aimed, std::span<const std::size_t> axes,
                                   std::size_t axis) const {
  const auto column = static_cast<std::size_t>(std::ranges::find(axes, axis) - axes.begin());
  if (column == axes.size() && !source_.corrections().has_axis(axis)) {
    return {};
  }
  std::vector<Point> moves(starts_.size());
  for (std::size_t i = 0; i < moves.size(); ++i) {
    moves[i] = column < axes.size() ? aimed.pixels.by(i, column)
                                    : source_.corrections().motion(starts_.start(i), axis);
  }
  frame_.carry(moves, aimed.pixels.landings, aimed.to_moving.linear);
  return moves;
}

}  // namespace lenstile
