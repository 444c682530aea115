#include "likelihood/imaging/source_lens.hpp"

#include "core/points.hpp"
#include "data/tiles.hpp"
#include "likelihood/imaging/shared_rays.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {

std::vector<std::size_t> own_axes(const Scene& scene, std::vector<std::size_t> axes) {
  std::erase_if(axes, [&](std::size_t axis) { return axis >= scene.parameters.free().size(); });
  return axes;
}

Bundle SourceLens::with_sites(ConstValues point, Bundle rays,
                              std::span<const std::size_t> axes) const {
  const std::optional<std::size_t> system = plane().system;
  const Depth depth = system
                          ? depth_of(*scene_, scene_->positions->systems.at(*system), point, axes)
                          : source_depth(*scene_, source_);
  std::ranges::fill(rays.depths, depth);
  for (const Point site : corrections_.sites()) {
    rays.add(site, depth);
  }
  return rays;
}

std::vector<Point> SourceLens::land(ConstValues point, const Bundle& rays, const Crew& crew) const {
  std::vector<Point> landings =
      land_on(crew, tracer_at(*scene_, point), with_sites(point, rays, {}));
  const Matrix shares = corrections_.shares(rays);
  corrections_.join(shares, landings);
  corrections_.add_free(shares, rays, point, landings);
  return landings;
}

SourceLens::Motion SourceLens::motion(ConstValues point, const Bundle& rays,
                                      const std::vector<std::size_t>& axes,
                                      const Crew& crew) const {
  const std::vector<std::size_t> own = own_axes(*scene_, axes);
  return [this, &rays, axes, count = own.size(), shares = corrections_.shares(rays),
          by_axis = moves_on(crew, tracer_at(*scene_, point, own), with_sites(point, rays, own))](
             std::size_t k) -> std::vector<Point> {
    if (k >= count) {
      return corrections_.motion(shares, rays, axes[k]);
    }
    std::vector<Point> moves(by_axis.rows);
    for (std::size_t i = 0; i < moves.size(); ++i) {
      moves[i] = {by_axis(i, k), by_axis(i, count + k)};
    }
    corrections_.join(shares, moves);
    return moves;
  };
}

Vector SourceLens::pull_back(ConstValues point, const Bundle& rays,
                             const std::vector<std::size_t>& axes,
                             std::vector<Point> gradients) const {
  const std::vector<std::size_t> own = own_axes(*scene_, axes);
  const Matrix shares = corrections_.shares(rays);
  corrections_.join_adjoint(shares, gradients);
  Vector by_axis =
      tracer_at(*scene_, point, own).pull_back(with_sites(point, rays, own), gradients);
  by_axis.resize(axes.size());
  for (std::size_t k = own.size(); k < axes.size(); ++k) {
    if (corrections_.has_axis(axes[k])) {
      for (std::size_t i = 0; const Point move : corrections_.motion(shares, rays, axes[k])) {
        by_axis[k] += move.x * gradients[i].x + move.y * gradients[i].y;
        ++i;
      }
    }
  }
  return by_axis;
}

/// Squares of 16, 4 and then 1 pixel are sifted. Outside galaxies' cores a lens does not double any
/// distance, so a square is dropped when its centre lands over 1.5 of its sides too far.
std::vector<PixelIndex> SourceLens::pixels_in(ConstValues point, const Exposure& exposure,
                                              Rect area, const Clump& outline,
                                              double margin) const {
  constexpr int parts = 4;
  const Grid& grid = exposure.observation.grid;
  std::vector<Rect> squares{area};
  for (int side = parts * parts; side > 0; side /= parts) {
    std::vector<Rect> smaller;
    Bundle rays;
    for (const Rect whole : squares) {
      for (int y = whole.y0; y < whole.y1; y += side) {
        for (int x = whole.x0; x < whole.x1; x += side) {
          smaller.push_back(intersection({x, y, x + side, y + side}, whole));
          rays.add(
              exposure.to_frame({grid.x_of(x + (side - 1) / 2.0), grid.y_of(y + (side - 1) / 2.0)}),
              {}, exposure.number);
        }
      }
    }
    const std::vector<Point> landings = land(point, rays);
    squares.clear();
    for (std::size_t i = 0; i < smaller.size(); ++i) {
      if (outline.holds(landings[i], margin + (side == 1 ? 0 : 1.5 * side * grid.pixel_scale))) {
        squares.push_back(smaller[i]);
      }
    }
  }
  std::vector<PixelIndex> pixels(squares.size());
  std::ranges::transform(squares, pixels.begin(), [](Rect one) {
    return PixelIndex{one.x0, one.y0};
  });
  put_in_storage_order(pixels);
  return pixels;
}

}  // namespace lenstile
