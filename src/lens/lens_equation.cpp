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

constexpr Rect square_nodes{-1, -1, 2, 2};

/// Where one of the sources may have an image.
struct Square {
  std::size_t source;
  Point centre;
  /// Of its corners, the middles of its sides and its centre.
  std::array<Point, 9> landings = {};
};

/// The squares of one size that are sifted: the places from which Newton's method will find an
/// image, and the squares in which the lens is too curved to tell.
struct Sieve {
  double half_side;
  std::vector<Square> starts = {};
  std::vector<Square> curved = {};

  /// A square lands on a parallelogram, but for twice what its nodes miss that by, and any `slack`.
  void sift(const Square& own, Point source, double slack = 0) {
    const auto at = [&](int i, int j) { return own.landings[square_nodes.index(i, j)]; };
    const auto cross = [](Point a, Point b) { return a.x * b.y - a.y * b.x; };
    const Point across = 0.5 * (at(1, 0) - at(-1, 0));
    const Point up = 0.5 * (at(0, 1) - at(0, -1));
    double worst = 0;
    for_each_pixel(square_nodes, [&](int i, int j) {
      worst = std::max(worst, square(at(i, j) - at(0, 0) - i * across - j * up));
    });
    const double margin = 2 * std::sqrt(worst) + slack + 1e-9 * half_side;
    const Point miss = source - at(0, 0);
    const double area = cross(across, up);
    const Point steps{cross(miss, up), cross(across, miss)};
    if (std::abs(steps.x) > std::abs(area) + margin * length(up) ||
        std::abs(steps.y) > std::abs(area) + margin * length(across) ||
        length(miss) > length(across) + length(up) + margin) {
      return;
    }
    if (4 * margin * std::sqrt(square(across) + square(up)) < std::abs(area)) {
      starts.push_back({own.source, own.centre + half_side / area * steps});
    } else {
      curved.push_back(own);
    }
  }

  Sieve halved(const Tracer& tracer, const Bundle& sources) const {
    constexpr Rect nodes{-2, -2, 3, 3};
    Sieve finer{half_side / 2};
    Bundle rays;
    for (const Square& whole : curved) {
      for_each_pixel(nodes, [&](int i, int j) {
        rays.add(whole.centre + finer.half_side * Point{1.0 * i, 1.0 * j},
                 sources.depths[whole.source]);
      });
    }
    const std::vector<Point> landings = tracer.land(rays);
    for (std::size_t first = 0; const Square& whole : curved) {
      for_each_pixel({0, 0, 2, 2}, [&](int column, int row) {
        const int x = 2 * column - 1;
        const int y = 2 * row - 1;
        Square quarter{whole.source, rays.start(first + nodes.index(x, y))};
        for_each_pixel(square_nodes, [&](int i, int j) {
          quarter.landings[square_nodes.index(i, j)] = landings[first + nodes.index(x + i, y + j)];
        });
        finer.sift(quarter, sources.start(whole.source));
      });
      first += nodes.count();
    }
    return finer;
  }
};

/// The nodes at the centres of a lattice's squares.
template <class Visit>
void for_each_square(const Grid& nodes, const Visit& visit) {
  for_each_pixel({0, 0, nodes.size.nx / 2, nodes.size.ny / 2},
                 [&](int i, int j) { visit(2 * i + 1, 2 * j + 1); });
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
  const Bundle rays = rays_of(nodes_, depth);
  for (const Point landing : tracer.land(rays)) {
    bends_.push_back(rays.start(bends_.size()) - landing);
  }
  const Rect all = Rect::of(nodes_.size);
  for_each_square(nodes_, [&](int x, int y) {
    auto& own = squares_.emplace_back(bends_[all.index(x, y)], 0);
    for_each_pixel(square_nodes.shifted(x, y), [&](int i, int j) {
      own.second = std::max(own.second, length(bends_[all.index(i, j)] - own.first));
    });
  });
}

std::vector<LensedImage> ImageFinder::images_of(Point source, Depth depth) const {
  Bundle one;
  one.add(source, depth);
  return images_of(one).front();
}

std::vector<std::vector<LensedImage>> ImageFinder::images_of(const Bundle& sources) const {
  const Rect all = Rect::of(nodes_.size);
  const double cell = nodes_.pixel_scale;
  Sieve sieve{cell};
  for (std::size_t k = 0; k < sources.size(); ++k) {
    const double scale = sources.depths[k].scale / depth_.scale;
    const double slack =
        tracer_.is_layered() && sources.depths[k].redshift != depth_.redshift ? cell : 0;
    auto next = squares_.begin();
    for_each_square(nodes_, [&](int x, int y) {
      const auto& [bend, spread] = *next++;
      const Point centre{nodes_.x_of(x), nodes_.y_of(y)};
      if (const double reach = 3 * (cell + scale * spread);
          square(centre - scale * bend - sources.start(k)) < reach * reach) {
        Square own{k, centre};
        for_each_pixel(square_nodes, [&](int i, int j) {
          own.landings[square_nodes.index(i, j)] =
              centre + cell * Point{1.0 * i, 1.0 * j} - scale * bends_[all.index(x + i, y + j)];
        });
        sieve.sift(own, sources.start(k), slack);
      }
    });
  }

  std::vector<std::vector<LensedImage>> images(sources.size());
  const auto solve_from = [&](const std::vector<Square>& squares) {
    Bundle starts;
    std::vector<Point> targets;
    for (const Square& own : squares) {
      starts.add(own.centre, sources.depths[own.source]);
      targets.push_back(sources.start(own.source));
    }
    const auto found = images_near(tracer_, starts, targets, 4 * sieve.half_side,
                                   {.most_steps = solving.near_steps});
    for (std::size_t i = 0; i < found.size(); ++i) {
      std::vector<LensedImage>& known = images[squares[i].source];
      const std::optional<LensedImage>& image = found[i];
      if (image && std::ranges::none_of(known, [&](const LensedImage& other) {
            return length(other.position - image->position) <
                   solving.same_image * cell * all.width();
          })) {
        known.push_back(*image);
      }
    }
  };
  solve_from(sieve.starts);
  for (int count = 0; count < solving.halvings && !sieve.curved.empty(); ++count) {
    sieve = sieve.halved(tracer_, sources);
    solve_from(sieve.starts);
  }
  solve_from(sieve.curved);
  for (std::vector<LensedImage>& own : images) {
    std::ranges::sort(own, std::greater(),
                      [](const LensedImage& image) { return std::abs(image.magnification); });
  }
  return images;
}

}  // namespace lenstile
