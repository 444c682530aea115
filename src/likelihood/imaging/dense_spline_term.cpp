#include "likelihood/imaging/dense_spline_term.hpp"

#include "core/dense_blocks.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {

DenseSplineTerm::DenseSplineTerm(std::shared_ptr<BandPixels> pixels, Adaptation adaptation,
                                 const Refiner& refine)
    : SplineTerm(std::move(pixels), std::move(adaptation), refine),
      prior_(*sources_.front().tree, adapted().smooth, adapted().variances, this->pixels().crew()) {
  if (adapted().logs.empty()) {
    adapted().logs = prior_.mean();
  }
}

const std::shared_ptr<const DenseSplineTerm::Factored>& DenseSplineTerm::factored(
    ConstValues point) {
  for (const std::shared_ptr<const Factored>& known : latest_) {
    if (std::ranges::equal(known->point, point)) {
      return known;
    }
  }
  if (latest_.size() == 2) {
    latest_.pop_front();
  }
  Lensed at = lensed(point, pixels().crew());
  SplineImages images(at.shares.front(), pixels().at(point).noise(), pixels().crew());
  NormalEquations normal = exact_at(adapted().logs, at, images.products(pixels().at(point)));
  constexpr int most_restarts = 6;
  at.solution.logs = adapted().logs;
  for (int restart = 0; restart < most_restarts && !at.solution.converged; ++restart) {
    LogSolution rough = solve_logs(normal, adapted().ridge, prior_.mean(), prior_.precision(),
                                   at.solution.logs, tuning.source.rough_gain);
    at.solution = NearbyLogSolver(normal, adapted().ridge, prior_.mean(), prior_.precision(),
                                  std::move(rough))
                      .solve(model_of(at), pixels().at(point).data(), tuning.source.tolerance);
    normal = exact_at(at.solution.logs, at, std::move(normal.products));
  }
  return latest_.emplace_back(
      std::make_shared<Factored>(Factored{std::move(at), std::move(images), std::move(normal)}));
}

NormalEquations DenseSplineTerm::exact_at(ConstValues logs, const Lensed& at,
                                          Matrix products) const {
  Vector values(logs.begin(), logs.end());
  vector_math::exp(values);
  const Vector residual = residual_of(at, arcs_of(at, values));
  const Vector of_values = symmetric_product(products, values);
  Vector pulls = model_of(at).adjoint(residual);
  const double constant = dot(residual, residual) + 2 * dot(pulls, values) + dot(of_values, values);
  add_scaled(pulls, 1, of_values);
  return {std::move(products), std::move(pulls), constant};
}

const NearbyLogSolver& DenseSplineTerm::nearby() {
  if (!nearby_) {
    const Factored& anchor = *factored(adaptation_.point);
    nearby_.emplace(anchor.normal, adapted().ridge, prior_.mean(), prior_.precision(),
                    anchor.solution);
  }
  return *nearby_;
}

SplineTerm::Lensed DenseSplineTerm::solve_nearby(ConstValues point, const Crew& crew) {
  const NearbyLogSolver& solver = nearby();
  Lensed at = lensed(point, crew);
  at.solution = solver.solve(model_of(at), pixels().at(point).data(), tuning.source.tolerance);
  return at;
}

std::shared_ptr<const SplineTerm::Lensed> DenseSplineTerm::solved(ConstValues point) {
  Lensed at = solve_nearby(point, pixels().crew());
  if (pixels().crew().comm().any(!at.solution.converged)) {
    return factored(point);
  }
  return std::make_shared<Lensed>(std::move(at));
}

void DenseSplineTerm::learn_priors(int rounds) {
  latest_.clear();
  nearby_.reset();
  expected_.clear();
  const Crew& crew = pixels().crew();
  const Foreground& foreground = pixels().at(adaptation_.point);
  const Lensed at = lensed(adaptation_.point, crew);
  NormalEquations normal{
      SplineImages(at.shares.front(), foreground.noise(), crew).products(foreground), {}};
  for (int round = 0; round <= rounds; ++round) {
    normal = exact_at(adapted().logs, at, std::move(normal.products));
    learn_prior(normal, round > 0, crew, prior_, adapted());
  }
}

void DenseSplineTerm::expect(const Points& points) {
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

Score DenseSplineTerm::evaluate(ConstValues point) {
  const auto known = expected_.find(Vector(point.begin(), point.end()));
  if (known == expected_.end()) {
    return SplineTerm::evaluate(point);
  }
  if (known->second.converged) {
    return known->second;
  }
  const LogSolution& solution = factored(point)->solution;
  return {.value = solution.cost, .converged = solution.converged};
}

Vector DenseSplineTerm::occam_gradient(ConstValues point, const std::vector<std::size_t>& axes) {
  const Factored& at = *factored(point);
  const Vector& values = at.solution.values;
  const Matrix& precision = prior_.precision();
  const NormalEquations by_entry = volume_derivatives(
      at.normal, adapted().ridge, precision,
      pixels().crew().inverse(log_posterior(at.normal, precision, values)), values);
  const SplineShares& shares = at.shares.front();
  Matrix moments = pixels().cutout().dark_moments();
  shares.add_moments(values, moments);
  Vector wings = arcs_of(at, values);
  add_scaled(wings, -1, pixels().cutout().blurred(moments, &Cutout::Part::core));
  const Matrix by_share =
      at.images.derivatives_by_share(shares, pixels().at(point), residual_of(at, wings), by_entry);
  const Source& source = sources_.front();
  return source.rays.pull_back(
      at.landed.front(),
      shares.gradients_by_place(by_share, source.rays.interpolated(at.landed.front().traced),
                                *source.tree),
      point, axes);
}

DenseSplineTerm::Expansion DenseSplineTerm::expand(const Domain& domain, ConstValues point) {
  const Factored& at = *factored(point);
  const Vector& values = at.solution.values;
  Expansion made{at.point, log_posterior(at.normal, prior_.precision(), values)};
  made.of_axes = marginalised(made, changes_by(domain.free_axes(), at, &Cutout::Part::core));
  made.by_moment =
      pixels().cutout().unblurred(pixels().at(point).pulled(residual_of(at, arcs_of(at, values))));
  return made;
}

DenseSplineTerm::Changes DenseSplineTerm::marginalised(const Expansion& about, Matrix changes) {
  const Factored& at = *factored(about.point);
  const Foreground& foreground = pixels().at(about.point);
  scale(changes.values, -1);
  Changes made{foreground.seen(std::move(changes)), {}};
  made.absorbed = at.images.products_with(foreground.without_light(made.seen));
  for (std::size_t k = 0; k < made.absorbed.columns; ++k) {
    multiply_each(made.absorbed.column(k), at.solution.values, made.absorbed.column(k));
  }
  solve_lower(about.posterior, made.absorbed, 0, made.absorbed.columns);
  return made;
}

Quadratic DenseSplineTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  const Expansion about = expand(domain, point);
  Quadratic model = slope_of(*factored(point), domain);
  model.curvature = gram(about.of_axes.seen);
  add_scaled(model.curvature.values, -1, gram(about.of_axes.absorbed).values);
  return model;
}

std::vector<DenseSplineTerm::Response> DenseSplineTerm::respond(const Expansion& about,
                                                                std::span<const Deflector> masses) {
  const Cutout& cutout = pixels().cutout();
  const Bundle& rays = sources_.front().rays.traced();
  const std::vector<Point> gradients = gradients_of(*factored(about.point), 0);
  Matrix changes;
  Vector slopes;
  for (const Deflector& mass : masses) {
    Vector alpha_x(rays.size());
    Vector alpha_y(rays.size());
    mass(rays.x, rays.y, alpha_x, alpha_y);
    std::vector<Point> moves(rays.size());
    for (std::size_t i = 0; i < moves.size(); ++i) {
      moves[i] = {-alpha_x[i], -alpha_y[i]};
    }
    Matrix moments = cutout.dark_moments();
    const SplineRays& own = sources_.front().rays;
    own.add_change(gradients, own.carried(factored(about.point)->landed.front(), std::move(moves)),
                   moments);
    changes.append_column(cutout.blurred(moments, &Cutout::Part::core));
    slopes.push_back(-2 * dot(moments.values, about.by_moment.values));
  }
  const auto [seen, absorbed] = marginalised(about, std::move(changes));
  Matrix crossed = cross_product(about.of_axes.seen, seen);
  add_scaled(crossed.values, -1, cross_product(about.of_axes.absorbed, absorbed).values);
  std::vector<Response> responses;
  for (std::size_t k = 0; k < masses.size(); ++k) {
    responses.push_back(
        {slopes[k],
         dot(seen.column(k), seen.column(k)) - dot(absorbed.column(k), absorbed.column(k)),
         {crossed.column(k).begin(), crossed.column(k).end()}});
  }
  return responses;
}

std::vector<Brightness> DenseSplineTerm::brightness_at(ConstValues point) {
  const std::shared_ptr<const Lensed> at = solved(point);
  return {brightness_of(0, at->landed.front().to_moving, at->solution.values)};
}

FittedSource DenseSplineTerm::source_at(ConstValues point) {
  const Factored& at = *factored(point);
  const LogSolution& solution = at.solution;
  const Marginal marginal =
      marginalise(log_posterior(at.normal, prior_.precision(), solution.values), prior_,
                  adapted().ridge, solution.values, pixels().crew());
  const Affine& to_moving = at.landed.front().to_moving;
  SourceLight light{brightness_of(0, to_moving, solution.values)};
  for (std::size_t draw = 0; draw < marginal.draws.columns; ++draw) {
    light.draws.push_back(brightness_of(0, to_moving, marginal.draws.column(draw)));
  }
  return {{std::move(light)}, arcs_of(at, solution.values), marginal.unknowns,
          marginal.occam,     solution.iterations,          solution.converged};
}

}  // namespace lenstile
