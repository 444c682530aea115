#include "likelihood/imaging/spline_term.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/steering.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/imaging/dense_spline_term.hpp"
#include "likelihood/imaging/krylov_spline_term.hpp"

namespace lenstile {

std::shared_ptr<SplineTerm> SplineTerm::make(std::shared_ptr<BandPixels> pixels,
                                             Adaptation adaptation, const Refiner& refine) {
  if (pixels->cutout().is_field()) {
    return std::make_shared<KrylovSplineTerm>(std::move(pixels), std::move(adaptation), refine);
  }
  return std::make_shared<DenseSplineTerm>(std::move(pixels), std::move(adaptation), refine);
}

SplineTerm::SplineTerm(std::shared_ptr<BandPixels> pixels, Adaptation adaptation,
                       const Refiner& refine)
    : SourceTerm(std::move(pixels)), adaptation_(std::move(adaptation)) {
  BandPixels& seen = this->pixels();
  for (std::size_t first = 0, k = 0; k < adaptation_.sources.size(); ++k) {
    const AllRays all(seen, adaptation_, k);
    if (refine) {
      refine(k, all, adaptation_.sources[k]);
    }
    SplineTree tree = tree_of(seen.cutout(), adaptation_.sources[k].nodes);
    SplineRays rays = lit_rays(seen, adaptation_, k, tree, all);
    sources_.push_back({std::make_shared<SplineTree>(std::move(tree)), std::move(rays), first});
    first += adaptation_.sources[k].nodes.size();
  }
}

SplineTerm::Lensed SplineTerm::lensed(ConstValues point, const Crew& crew) const {
  Lensed at{{point.begin(), point.end()}};
  for (const Source& source : sources_) {
    at.landed.push_back(source.rays.land(point, crew));
    at.shares.emplace_back(source.rays, source.rays.interpolated(at.landed.back().traced),
                           *source.tree);
  }
  return at;
}

Vector SplineTerm::arcs_of(const Lensed& at, ConstValues values) const {
  Matrix moments = pixels().cutout().dark_moments();
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    at.shares[k].add_moments(sources_[k].part_of(values), moments);
  }
  return pixels().cutout().blurred(moments);
}

LinearModel SplineTerm::model_of(const Lensed& at) const {
  const Foreground& foreground = pixels().at(at.point);
  return {[&](ConstValues values) { return foreground.seen(arcs_of(at, values)); },
          [&](ConstValues seen) {
            const Matrix moments =
                pixels().cutout().unblurred(foreground.pulled({seen.begin(), seen.end()}));
            Vector pulls(sources_.back().first + sources_.back().tree->nodes().size());
            for (std::size_t k = 0; k < sources_.size(); ++k) {
              at.shares[k].add_pulls(moments, sources_[k].part_of(Values(pulls)));
            }
            return pulls;
          }};
}

Vector SplineTerm::residual_of(const Lensed& at, const Vector& arcs) const {
  const Foreground& foreground = pixels().at(at.point);
  Vector residual = foreground.data();
  add_scaled(residual, -1, foreground.seen(arcs));
  return residual;
}

std::vector<Point> SplineTerm::gradients_of(const Lensed& at, std::size_t source) const {
  const Source& own = sources_[source];
  const std::vector<Point> places = own.rays.interpolated(at.landed[source].traced);
  const ConstValues values = own.part_of(ConstValues(at.solution.values));
  return pixels().crew().list<Point>(places.size(), [&](std::size_t first, std::size_t last) {
    return own.tree->gradients(std::span(places).subspan(first, last - first), values);
  });
}

Matrix SplineTerm::changes_by(const std::vector<std::size_t>& axes, const Lensed& at,
                              FineBlur Cutout::Part::*blur) const {
  const Cutout& cutout = pixels().cutout();
  const Crew& crew = pixels().crew();
  std::vector<std::vector<Point>> gradients(sources_.size());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    gradients[k] = gradients_of(at, k);
  }
  const auto by_lens = [&](const std::vector<std::size_t>& own) {
    Matrix sum(cutout.count(), own.size());
    for (std::size_t k = 0; k < sources_.size(); ++k) {
      const SplineRays& rays = sources_[k].rays;
      const SourceLens::Motion motion = rays.lens().motion(at.point, rays.traced(), own, crew);
      const Matrix part = crew.columns(own.size(), cutout.count(), [&](std::size_t j) {
        if (!rays.lens().moves_with(own[j])) {
          return Vector(cutout.count());
        }
        Matrix moments = cutout.dark_moments();
        rays.add_change(gradients[k], rays.carried(at.landed[k], motion(j)), moments);
        return cutout.blurred(moments, blur);
      });
      add_scaled(sum.values, 1, part.values);
    }
    return sum;
  };
  // The frame is held, since the source can take up its small move.
  const auto by_pointing = [&](ConstValues moved) {
    Matrix moments = cutout.dark_moments();
    for (std::size_t k = 0; k < sources_.size(); ++k) {
      const SplineRays& rays = sources_[k].rays;
      std::vector<Point> moves = rays.lens().land(moved, rays.traced(), crew);
      for (std::size_t i = 0; i < moves.size(); ++i) {
        moves[i] = at.landed[k].to_moving(moves[i]) - at.landed[k].traced[i];
      }
      rays.add_change(gradients[k], moves, moments);
    }
    return cutout.blurred(moments, blur);
  };
  Matrix changes = changes_with_steering(cutout, at.point, axes, by_lens, by_pointing);
  Vector arcs;
  for (std::size_t j = 0; j < axes.size(); ++j) {
    if (pixels().moves_light(axes[j])) {
      arcs = arcs.empty() ? arcs_of(at, at.solution.values) : arcs;
      add_scaled(changes.column(j), 1, pixels().light_change(at.point, arcs, axes[j]));
    }
  }
  return changes;
}

Score SplineTerm::evaluate(ConstValues point) {
  const std::shared_ptr<const Lensed> at = solved(point);
  return {.value = at->solution.cost, .converged = at->solution.converged};
}

Quadratic SplineTerm::differentiate(const Domain& domain, ConstValues point) {
  return slope_of(*solved(point), domain);
}

/// At the best sources and light, their own response to the lens adds nothing. So one adjoint blur
/// gives the gradient by each ray's brightness, and from that every axis's.
Quadratic SplineTerm::slope_of(const Lensed& at, const Domain& domain) const {
  const ConstValues point = at.point;
  const Cutout& cutout = pixels().cutout();
  const Vector arcs = arcs_of(at, at.solution.values);
  const Vector by_pixel = pixels().at(point).pulled(residual_of(at, arcs));
  const Matrix by_moment = cutout.unblurred(by_pixel);
  const std::vector<std::size_t> axes = domain.free_axes();
  Quadratic model{at.solution.cost, Vector(axes.size()), {}};
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    const Source& source = sources_[k];
    const Vector by_ray = source.rays.on_rays(by_moment);
    std::vector<Point> by_place = gradients_of(at, k);
    for (std::size_t i = 0; i < by_ray.size(); ++i) {
      by_place[i] = by_ray[i] * by_place[i];
    }
    add_scaled(model.gradient, -2, source.rays.pull_back(at.landed[k], by_place, point, axes));
  }
  for (std::size_t j = 0; j < axes.size(); ++j) {
    if (pixels().moves_light(axes[j])) {
      model.gradient[j] -= 2 * dot(by_pixel, pixels().light_change(point, arcs, axes[j]));
    }
  }
  cutout.comm().sum(model.gradient);
  return model;
}

Brightness SplineTerm::brightness_of(std::size_t source, const Affine& to_moving,
                                     ConstValues values) const {
  return [values = Vector(values.begin(), values.end()), tree = sources_[source].tree,
          to_moving](std::span<const Point> at) {
    std::vector<Point> places(at.size());
    std::ranges::transform(at, places.begin(), to_moving);
    return tree->values(places, values);
  };
}

void learn_prior(const NormalEquations& normal, bool updates, const Crew& crew, LogPrior& prior,
                 AdaptedSource& source) {
  Vector values = source.logs;
  vector_math::exp(values);
  const Cholesky posterior = log_posterior(normal, prior.precision(), values);
  source.ridge = volume_ridge(crew.inverse(posterior), prior.precision(), values);
  if (updates) {
    prior.update(source.logs, posterior, crew,
                 source.lens.plane().system ? nullptr : &source.smooth);
  }
  source.logs = solve_logs(normal, source.ridge, prior.mean(), prior.precision(), source.logs,
                           tuning.source.tolerance)
                    .logs;
  source.variances = prior.variances();
}

Marginal marginalise(const Cholesky& posterior, const LogPrior& prior, ConstValues ridge,
                     ConstValues values, const Crew& crew) {
  const std::size_t count = values.size();
  Marginal made{
      static_cast<double>(count) - dot(crew.inverse(posterior).values, prior.precision().values),
      posterior.log_determinant() + prior.log_determinant(),
      Matrix(count, static_cast<std::size_t>(tuning.source.draws))};
  for (std::size_t i = 0; i < count; ++i) {
    made.occam -= ridge[i] * values[i] * values[i];
  }
  const Random random(0, Stream::uncertainty);
  for (std::size_t draw = 0; draw < made.draws.columns; ++draw) {
    // H⁻¹ L z has the covariance H⁻¹.
    const Values change = made.draws.column(draw);
    for (std::size_t j = 0; j < count; ++j) {
      add_scaled(change.subspan(j), random.normal(draw, j), posterior.lower().column(j).subspan(j));
    }
    solve_one(posterior, change);
    for (std::size_t i = 0; i < count; ++i) {
      change[i] = values[i] * (1 + change[i]);
    }
  }
  return made;
}

}  // namespace lenstile
