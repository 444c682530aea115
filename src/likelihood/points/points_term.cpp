#include "likelihood/points/points_term.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "lens/lens_equation.hpp"

namespace lenstile {
namespace {

/// A light curve of several images follows the mean of their delays.
Vector as_blended(const LensedPoint& lensed, const PointSource& source) {
  Vector times = lensed.delays;
  for (const std::vector<std::size_t>& blend : source.blends) {
    double sum = 0;
    double total = 0;
    for (const std::size_t i : blend) {
      sum += std::abs(lensed.magnifications[i]) * lensed.delays[i];
      total += std::abs(lensed.magnifications[i]);
    }
    for (const std::size_t i : blend) {
      times[i] = sum / total;
    }
  }
  return times;
}

}  // namespace

double fiducial_distance(const Scene& scene, ConstValues point) {
  const ScenePlanes& planes = *scene.planes;
  const double own =
      scene.points && !scene.points->sources.empty()
          ? redshift_of(scene, scene.positions->systems[scene.points->sources.front().system],
                        point)
          : 0;
  return planes.universe.time_delay_distance(planes.planes[planes.main].redshift,
                                             own > 0 ? own : planes.reference);
}

double delay_factor(const Scene& scene, ConstValues point) {
  if (!scene.parameters.sections().contains("cosmology")) {
    return 1;
  }
  const Arguments values = scene.parameters.of("cosmology", point);
  return (1 - values.at("kappa_ext")) *
         (values.contains("h0")
              ? scene.planes->universe.h0 / values.at("h0")
              : values.at("time_delay_distance") / fiducial_distance(scene, point));
}

LensedPoint lensed_point(const Scene& scene, ConstValues point, const Tracer& tracer, Depth depth,
                         Point source, std::vector<Point> images) {
  Bundle rays;
  for (const Point image : images) {
    rays.add(image, depth);
  }
  LensedPoint made{source, std::move(images), {}, {}};
  for (const Linear& jacobian : tracer.focus(rays).jacobians) {
    made.magnifications.push_back(1 / jacobian.determinant());
  }
  if (scene.planes) {
    const Vector times = tracer.arrival_times(rays, std::vector(rays.size(), source));
    for (const double time : times) {
      made.delays.push_back(delay_factor(scene, point) * (time - times.front()));
    }
  }
  return made;
}

LensedPoint lensed_point(const Scene& scene, const GivenPoint& given) {
  const Tracer tracer = tracer_at(scene, {});
  const Grid& grid = scene.first().observation.grid;
  Depth depth{.redshift = given.redshift};
  if (given.redshift > 0 && scene.planes) {
    depth.scale = scene.planes->weight(scene.planes->main, given.redshift);
  }
  std::vector<Point> images;
  for (const LensedImage& image :
       all_images(tracer, given.place, depth,
                  grid.pixel_scale * std::max(grid.size.nx, grid.size.ny) / 2)) {
    images.push_back(image.position);
  }
  const LensedPoint unordered = lensed_point(scene, {}, tracer, depth, given.place, images);
  std::vector<std::size_t> order(unordered.delays.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t i) { return unordered.delays[i]; });
  std::ranges::transform(order, images.begin(), [&](std::size_t i) { return unordered.images[i]; });
  return lensed_point(scene, {}, tracer, depth, given.place, images);
}

PointLens::PointLens(const Scene& scene, std::span<const Point> places) : scene_(&scene) {
  std::vector<ListedSystem> systems;
  std::size_t next = 0;
  for (const PointSource& source : scene.points->sources) {
    ListedSystem& system = systems.emplace_back(scene.positions->systems[source.system]);
    for (std::size_t i = 0; i < system.images.size(); ++i, ++next) {
      system.images[i].position = places.empty() ? source.places[i] : places[next];
      system.images[i].sigma = std::hypot(source.scatter, source.place_errors[i]);
    }
  }
  matcher_ = std::make_shared<const PositionsTerm>(scene, Miss::exact, std::move(systems));
}

std::vector<Point> PointLens::images_at(ConstValues point) const {
  std::vector<Point> images;
  for (const MatchedSystem& system : matcher_->match(point)) {
    images.insert(images.end(), system.images.begin(), system.images.end());
  }
  return images;
}

std::vector<LensedPoint> PointLens::predict(ConstValues point) const {
  const Tracer tracer = tracer_at(*scene_, point);
  std::vector<LensedPoint> all;
  for (const MatchedSystem& match : matcher_->match(point)) {
    const ListedSystem& system = matcher_->systems()[all.size()];
    // Where the lens equation has no solution, its linear one may lie anywhere.
    std::vector<Point> images = match.images;
    if (!match.solved) {
      std::ranges::transform(system.images, images.begin(), &ListedImage::position);
    }
    all.push_back(lensed_point(*scene_, point, tracer, depth_of(*scene_, system, point),
                               match.source, std::move(images)));
  }
  return all;
}

bool has_point_measurements(const Scene& scene) {
  return scene.points && std::ranges::any_of(scene.points->sources, [](const PointSource& source) {
           return !source.delays.empty() || !source.log_fluxes.empty();
         });
}

PointsTerm::Misses PointsTerm::misses(ConstValues point) const {
  const std::vector<LensedPoint> predicted = lens_.predict(point);
  Misses all;
  for (std::size_t k = 0; k < predicted.size(); ++k) {
    const PointSource& source = scene_.points->sources[k];
    if (!source.timed.empty()) {
      Matrix late(source.timed.size(), 1);
      const Vector times = as_blended(predicted[k], source);
      for (std::size_t i = 0; i < late.rows; ++i) {
        late(i, 0) = times[source.timed[i]] - times.front() - source.delays[i];
      }
      solve_lower(source.delay_covariance, late, 0, 1);
      all.delays.insert(all.delays.end(), late.values.begin(), late.values.end());
    }
    // The source's own flux is free, and takes up their mean.
    Vector excess = source.log_fluxes;
    for (std::size_t i = 0; i < excess.size(); ++i) {
      excess[i] -= std::log(std::abs(predicted[k].magnifications[i]));
    }
    const double sum = std::accumulate(excess.begin(), excess.end(), 0.0);
    for (const double own : excess) {
      all.fluxes.push_back((own - sum / static_cast<double>(excess.size())) / source.flux_sigma);
    }
  }
  return all;
}

Vector PointsTerm::residual(ConstValues point) const {
  Misses all = misses(point);
  all.delays.insert(all.delays.end(), all.fluxes.begin(), all.fluxes.end());
  return all.delays;
}

Score PointsTerm::evaluate(ConstValues point) {
  const Vector left = residual(point);
  return {dot(left, left)};
}

/// The images are few, so differences are cheap.
Quadratic PointsTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  const Vector left = residual(point);
  std::vector<bool> moves = lensing_axes(scene_.parameters);
  moves.resize(domain.size());
  Matrix jacobian(left.size(), 0);
  for (const std::size_t axis : domain.free_axes()) {
    const double step = point[axis] < 0.5 ? 1e-7 : -1e-7;
    Vector moved(point.begin(), point.end());
    moved[axis] += step;
    Vector change = moves[axis] ? residual(moved) : left;
    add_scaled(change, -1, left);
    scale(change, 1 / step);
    jacobian.append_column(change);
  }
  return least_squares_model(left, jacobian);
}

double PointsTerm::marginal_cost(ConstValues point) {
  const double log_two_pi = std::log(2 * std::numbers::pi);
  double cost = evaluate(point).value;
  for (const PointSource& source : scene_.points->sources) {
    if (!source.timed.empty()) {
      cost += static_cast<double>(source.timed.size()) * log_two_pi +
              source.delay_covariance.log_determinant();
    }
    if (const auto count = static_cast<double>(source.log_fluxes.size()); count > 0) {
      cost += (count - 1) * (log_two_pi + 2 * std::log(source.flux_sigma)) + std::log(count);
    }
  }
  return cost;
}

}  // namespace lenstile
