#include "likelihood/galaxy/spline_term.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/galaxy/shared_rays.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
SplineTree tree_of(const Cutout& cutout, std::vector<SplineTree::Node> nodes) {
  const double spacing =
      std::clamp(tuning.source.spacing_in_rays * cutout.ray_spacing() / cutout.pixel_scale(),
                 tuning.source.finest_spacing, tuning.source.coarsest_spacing);
  return {spacing * cutout.resolution(), std::move(nodes)};
}

SplineTerm::SplineTerm(std::shared_ptr<GalaxyPixels> pixels, Adaptation adaptation,
                       const AllRays& all)
    : SourceTerm(std::move(pixels)),
      adaptation_(std::move(adaptation)),
      tree_(tree_of(this->pixels().cutout(), adaptation_.nodes)),
      rays_(lit_rays(this->pixels(), adaptation_, tree_, all)),
      prior_(tree_, adaptation_.smooth, adaptation_.variances, this->pixels().crew()) {
  if (adaptation_.logs.empty()) {
    adaptation_.logs = prior_.mean();
  }
}

SplineTerm::Solved& SplineTerm::solve(ConstValues point) {
  for (Solved& known : latest_) {
    if (std::ranges::equal(known.point, point)) {
      return known;
    }
  }
  if (latest_.size() == 2) {
    latest_.pop_front();
  }
  Source source(rays_, point, tree_, pixels().crew());
  SplineImages images(source.shares, pixels().crew());
  NormalEquations normal = images.normal_equations(pixels().at(point));
  source.solution = solve_logs(normal, adaptation_.ridge, prior_.mean(), prior_.precision(),
                               adaptation_.logs, tuning.source.tolerance);
  return latest_.emplace_back(Solved{
      std::move(source), {point.begin(), point.end()}, std::move(images), std::move(normal)});
}

const NearbyLogSolver& SplineTerm::nearby() {
  if (!nearby_) {
    const Solved& anchor = solve(adaptation_.point);
    nearby_.emplace(anchor.normal, adaptation_.ridge, prior_.mean(), prior_.precision(),
                    anchor.solution);
  }
  return *nearby_;
}

SplineTerm::Source SplineTerm::solve_nearby(ConstValues point, const Crew& crew) {
  const NearbyLogSolver& solver = nearby();
  Source found(rays_, point, tree_, crew);
  const SplineShares& shares = found.shares;
  const Foreground& foreground = pixels().at(point);
  found.solution = solver.solve(
      [&](ConstValues values) { return foreground.seen(shares.arcs(values)); },
      [&](ConstValues left) {
        return shares.back_project(
            foreground.whitened(foreground.without_light(Vector(left.begin(), left.end()))));
      },
      foreground.data(), tuning.source.tolerance);
  return found;
}

SplineTerm::Source SplineTerm::solve_quickly(ConstValues point) {
  Source found = solve_nearby(point, pixels().crew());
  if (pixels().crew().comm().any(!found.solution.converged)) {
    found.solution = solve(point).solution;
  }
  return found;
}

void SplineTerm::learn_prior(int rounds) {
  latest_.clear();
  nearby_.reset();
  expected_.clear();
  const Crew& crew = pixels().crew();
  const NormalEquations normal =
      SplineImages(Source(rays_, adaptation_.point, tree_, crew).shares, crew)
          .normal_equations(pixels().at(adaptation_.point));
  Vector& logs = adaptation_.logs;
  for (int round = 0; round <= rounds; ++round) {
    Vector values = logs;
    vector_math::exp(values);
    const Cholesky posterior = log_posterior(normal, prior_.precision(), values);
    adaptation_.ridge = volume_ridge(crew.inverse(posterior), prior_.precision(), values);
    if (round > 0) {
      prior_.update(logs, posterior, crew);
    }
    logs = solve_logs(normal, adaptation_.ridge, prior_.mean(), prior_.precision(), logs,
                      tuning.source.tolerance)
               .logs;
  }
  adaptation_.variances = prior_.variances();
}

void SplineTerm::expect(const Points& points) {
  expected_.clear();
  if (!std::ranges::all_of(points, [&](const Vector& point) {
        return pixels().has_one_light(point, points.front());
      })) {
    return;
  }
  // All that is collective comes first.
  nearby();
  pixels().at(points.front());
  const Matrix ends = pixels().crew().columns(points.size(), 2, [&](std::size_t k) {
    const LogSolution solution = solve_nearby(points[k], Crew()).solution;
    return Vector{solution.cost, solution.converged ? 1.0 : 0.0};
  });
  for (std::size_t k = 0; k < points.size(); ++k) {
    expected_[points[k]] = {.value = ends(0, k), .converged = ends(1, k) > 0};
  }
}

Score SplineTerm::evaluate(ConstValues point) {
  const auto known = expected_.find(Vector(point.begin(), point.end()));
  if (known != expected_.end() && known->second.converged) {
    return known->second;
  }
  const LogSolution solution =
      known != expected_.end() ? solve(point).solution : solve_quickly(point).solution;
  return {.value = solution.cost, .converged = solution.converged};
}

Vector SplineTerm::dimming(const Solved& solved, std::span<const Point> gradients,
                           std::vector<Point> moves) const {
  rays_.frame().carry(moves, solved.aimed.places, solved.aimed.to_moving.linear);
  Vector fall(moves.size());
  for (std::size_t i = 0; i < moves.size(); ++i) {
    fall[i] = -gradients[i].x * moves[i].x - gradients[i].y * moves[i].y;
  }
  return fall;
}

Vector SplineTerm::slopes_by_axis(std::vector<Point> by_place, const Source& solved,
                                  ConstValues point, const std::vector<std::size_t>& axes) const {
  rays_.frame().carry_back(by_place, solved.aimed.places, solved.aimed.to_moving.linear);
  return tracer_at(pixels().scene(), point, axes).pull_back(rays_.bundle(), by_place);
}

Vector SplineTerm::occam_gradient(ConstValues point, const std::vector<std::size_t>& axes) {
  const Solved& solved = solve(point);
  const Vector& values = solved.solution.values;
  const Matrix& precision = prior_.precision();
  const NormalEquations by_entry = volume_slopes(
      solved.normal, adaptation_.ridge, precision,
      pixels().crew().inverse(log_posterior(solved.normal, precision, values)), values);
  const Matrix by_share =
      solved.images.slopes_by_share(solved.shares, pixels().at(point), by_entry);
  return slopes_by_axis(solved.shares.slopes_by_place(by_share, rays_, solved.aimed.places, tree_),
                        solved, point, axes);
}

/// At the best source and light, their own response to the lens adds nothing. So one adjoint blur
/// gives the slope by each ray's brightness, and from that every axis's.
Quadratic SplineTerm::differentiate(const Domain& domain, ConstValues point) {
  const Source solved = solve_quickly(point);
  const Foreground& foreground = pixels().at(point);
  const Vector arcs = solved.shares.arcs(solved.solution.values);
  Vector residual = foreground.data();
  add_scaled(residual, -1, foreground.seen(arcs));
  const Vector by_pixel = foreground.whitened(foreground.without_light(std::move(residual)));
  const Vector by_ray = rays_.back_project(by_pixel);
  std::vector<Point> by_landing = tree_.gradients(solved.aimed.places, solved.solution.values);
  for (std::size_t i = 0; i < by_ray.size(); ++i) {
    by_landing[i] = -2 * by_ray[i] * by_landing[i];
  }
  const std::vector<std::size_t> axes = domain.free_axes();
  Quadratic model{
      solved.solution.cost, slopes_by_axis(std::move(by_landing), solved, point, axes), {}};
  for (std::size_t k = 0; k < axes.size(); ++k) {
    if (pixels().moves_light(axes[k])) {
      model.gradient[k] -= 2 * dot(by_pixel, pixels().light_change(point, arcs, axes[k]));
    }
  }
  return model;
}

SplineTerm::Expansion SplineTerm::expand(const Domain& domain, ConstValues point) {
  const Solved& solved = solve(point);
  const Vector& values = solved.solution.values;
  const std::vector<std::size_t> axes = domain.free_axes();
  const Matrix by_axis =
      moves_on(pixels().crew(), tracer_at(pixels().scene(), point, axes), rays_.bundle());
  const Vector arcs = solved.images.arcs(values);
  const std::span<const Point> places = solved.aimed.places;
  const auto gradients = [&](std::size_t first, std::size_t last) {
    return tree_.gradients(places.subspan(first, last - first), values);
  };
  Expansion made{solved.point, pixels().crew().list<Point>(places.size(), gradients),
                 log_posterior(solved.normal, prior_.precision(), values)};

  Matrix changes = pixels().crew().columns(axes.size(), arcs.size(), [&](std::size_t k) {
    std::vector<Point> moves(made.gradients.size());
    for (std::size_t i = 0; i < moves.size(); ++i) {
      moves[i] = {by_axis(i, k), by_axis(i, axes.size() + k)};
    }
    return rays_.observe(dimming(solved, made.gradients, std::move(moves)));
  });
  for (std::size_t k = 0; k < axes.size(); ++k) {
    if (pixels().moves_light(axes[k])) {
      add_scaled(changes.column(k), -1, pixels().light_change(point, arcs, axes[k]));
    }
  }
  made.of_axes = marginalised(made, std::move(changes));
  const Foreground& foreground = pixels().at(point);
  made.residual = foreground.data();
  add_scaled(made.residual, -1, foreground.seen(arcs));
  return made;
}

SplineTerm::Changes SplineTerm::marginalised(const Expansion& about, Matrix changes) {
  const Solved& solved = solve(about.point);
  const Foreground& foreground = pixels().at(about.point);
  Changes made{foreground.seen(std::move(changes)), {}};
  made.absorbed =
      solved.images.products_with(foreground.without_light(made.seen), foreground.weights());
  for (std::size_t k = 0; k < made.absorbed.columns; ++k) {
    multiply_each(made.absorbed.column(k), solved.solution.values, made.absorbed.column(k));
  }
  solve_lower(about.posterior, made.absorbed, 0, made.absorbed.columns);
  return made;
}

Quadratic SplineTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  const Expansion about = expand(domain, point);
  Quadratic model = least_squares_model(about.residual, about.of_axes.seen);
  model.value = solve(point).solution.cost;
  add_scaled(model.curvature.values, -1, gram(about.of_axes.absorbed).values);
  return model;
}

std::vector<SplineTerm::Response> SplineTerm::respond(const Expansion& about,
                                                      std::span<const Deflector> masses) {
  const Bundle& rays = rays_.bundle();
  Matrix changes;
  for (const Deflector& mass : masses) {
    Vector alpha_x(rays.size());
    Vector alpha_y(rays.size());
    mass(rays.x, rays.y, alpha_x, alpha_y);
    std::vector<Point> moves(rays.size());
    for (std::size_t i = 0; i < moves.size(); ++i) {
      moves[i] = {-alpha_x[i], -alpha_y[i]};
    }
    changes.append_column(
        rays_.observe(dimming(solve(about.point), about.gradients, std::move(moves))));
  }
  const auto [seen, absorbed] = marginalised(about, std::move(changes));
  Matrix crossed = cross_product(about.of_axes.seen, seen);
  add_scaled(crossed.values, -1, cross_product(about.of_axes.absorbed, absorbed).values);
  std::vector<Response> responses;
  for (std::size_t k = 0; k < masses.size(); ++k) {
    responses.push_back(
        {2 * dot(about.residual, seen.column(k)),
         dot(seen.column(k), seen.column(k)) - dot(absorbed.column(k), absorbed.column(k)),
         {crossed.column(k).begin(), crossed.column(k).end()}});
  }
  return responses;
}

Brightness SplineTerm::brightness_of(const Source& solved, Vector values) const {
  return [values = std::move(values), tree = tree_,
          to_moving = solved.aimed.to_moving](std::span<const Point> at) {
    std::vector<Point> places(at.size());
    std::ranges::transform(at, places.begin(), to_moving);
    return tree.values(places, values);
  };
}

Brightness SplineTerm::brightness_at(ConstValues point) {
  const Source solved = solve_quickly(point);
  return brightness_of(solved, solved.solution.values);
}

FittedSource SplineTerm::source_at(ConstValues point) {
  const Solved& solved = solve(point);
  const LogSolution& solution = solved.solution;
  const Cholesky posterior = log_posterior(solved.normal, prior_.precision(), solution.values);
  const std::size_t count = solution.values.size();
  FittedSource source{brightness_of(solved, solution.values),
                      solved.images.arcs(solution.values),
                      static_cast<double>(count) -
                          dot(pixels().crew().inverse(posterior).values, prior_.precision().values),
                      posterior.log_determinant() + prior_.log_determinant(),
                      solution.iterations,
                      solution.converged};

  for (std::size_t i = 0; i < count; ++i) {
    source.occam -= adaptation_.ridge[i] * solution.values[i] * solution.values[i];
  }

  const Random random(0, Stream::uncertainty);
  for (std::size_t draw = 0; draw < static_cast<std::size_t>(tuning.source.draws); ++draw) {
    // H⁻¹ L z has the covariance H⁻¹.
    Vector change(count);
    for (std::size_t j = 0; j < count; ++j) {
      add_scaled(Values(change).subspan(j), random.normal(draw, j),
                 posterior.lower().column(j).subspan(j));
    }
    solve_one(posterior, change);
    for (std::size_t i = 0; i < count; ++i) {
      change[i] = solution.values[i] * (1 + change[i]);
    }
    source.draws.push_back(brightness_of(solved, change));
  }
  return source;
}

}  // namespace lenstile
