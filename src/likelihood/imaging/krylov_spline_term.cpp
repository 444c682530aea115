#include "likelihood/imaging/krylov_spline_term.hpp"

#include <Eigen/Cholesky>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/imaging/spline_images.hpp"
#include "search/newton.hpp"

namespace lenstile {
namespace {

Vector values_of(const AdaptedSource& source) {
  Vector values = source.logs;
  vector_math::exp(values);
  return values;
}

}  // namespace

KrylovSplineTerm::KrylovSplineTerm(std::shared_ptr<BandPixels> pixels, Adaptation adaptation,
                                   const Refiner& refine)
    : SplineTerm(std::move(pixels), std::move(adaptation), refine) {}

int KrylovSplineTerm::owner_of(std::size_t source) const {
  return static_cast<int>(source * pixels().ranks().size() / sources_.size());
}

/// Each block uses only the cores of the PSFs, and holds the other sources as they are.
SplineTerm::Lensed KrylovSplineTerm::make_blocks() {
  solver_.reset();
  latest_.reset();
  owned_.clear();
  curved_axes_.clear();
  Lensed at = lensed(adaptation_.point, Crew());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    AdaptedSource& source = adaptation_.sources[k];
    source.logs = source.logs.empty() ? log_mean(*sources_[k].tree, source.smooth) : source.logs;
    const Foreground& foreground = pixels().at(at.point);
    Matrix products = SplineImages(at.shares[k], foreground.noise(), Crew())
                          .field_products(foreground, owner_of(k));
    if (owner_of(k) == pixels().ranks().rank()) {
      owned_.push_back({k,
                        {*sources_[k].tree, source.smooth, source.variances, Crew()},
                        {std::move(products), {}}});
      owned_.back().prior.stop_learning();
    }
  }
  return at;
}

void KrylovSplineTerm::share_sources() {
  Vector own;
  for (const Owned& owned : owned_) {
    const AdaptedSource& source = adaptation_.sources[owned.source];
    for (const Vector* part : {&source.logs, &source.ridge, &source.variances}) {
      own.insert(own.end(), part->begin(), part->end());
    }
  }
  Pieces all(pixels().ranks().concatenate(own));
  for (AdaptedSource& source : adaptation_.sources) {
    source.logs = all.take(static_cast<double>(source.nodes.size()));
    source.ridge = all.take(static_cast<double>(source.nodes.size()));
    source.variances = all.take(LogPrior::octaves);
  }
}

/// The blocks depend on the solution, so they are factorised again while that is still far off.
void KrylovSplineTerm::solve_anchor(Lensed& at, double tolerance) {
  constexpr Tuning::Krylov rules = tuning.krylov;
  for (int pass = 0; pass < rules.most_factorisations; ++pass) {
    solver_.reset();
    std::vector<KrylovLogSolver::Block> blocks;
    for (const auto& [k, prior, normal] : owned_) {
      blocks.push_back(
          {prior.mean(), &prior.precision(),
           log_posterior(normal, prior.precision(), values_of(adaptation_.sources[k]))});
    }
    Vector logs;
    Vector ridge;
    for (const AdaptedSource& source : adaptation_.sources) {
      logs.insert(logs.end(), source.logs.begin(), source.logs.end());
      ridge.insert(ridge.end(), source.ridge.begin(), source.ridge.end());
    }
    solver_.emplace(pixels().ranks(), std::move(blocks), std::move(ridge));
    at.solution = solver_->solve(model_of(at), pixels().at(at.point).data(), std::move(logs),
                                 tolerance * static_cast<double>(sources_.size()),
                                 rules.iterations_a_factorisation);
    for (std::size_t k = 0; k < sources_.size(); ++k) {
      const ConstValues own = sources_[k].part_of(ConstValues(at.solution.logs));
      adaptation_.sources[k].logs.assign(own.begin(), own.end());
    }
    if (at.solution.converged) {
      return;
    }
  }
}

void KrylovSplineTerm::settle(Lensed at) {
  for (Owned& owned : owned_) {
    owned.normal = {};
  }
  anchor_ = at.solution;
  latest_ = std::make_shared<Lensed>(std::move(at));
}

void KrylovSplineTerm::prepare() {
  if (!solver_) {
    Lensed at = make_blocks();
    solve_anchor(at, tuning.source.tolerance);
    settle(std::move(at));
  }
}

/// Sources that overlap would each take all the light that is left, so they are first solved for
/// together. Each owner then learns its own, with pulls that make up for what its block leaves out.
void KrylovSplineTerm::learn_priors(int rounds) {
  Lensed at = make_blocks();
  for (const auto& [k, prior, normal] : owned_) {
    const Vector values = values_of(adaptation_.sources[k]);
    adaptation_.sources[k].ridge =
        volume_ridge(Crew().inverse(log_posterior(normal, prior.precision(), values)),
                     prior.precision(), values);
  }
  share_sources();
  solve_anchor(at, tuning.krylov.learning_tolerance);
  solver_.reset();
  Vector pulls = model_of(at).adjoint(residual_of(at, arcs_of(at, at.solution.values)));
  pixels().ranks().sum(pulls);
  for (auto& [k, prior, normal] : owned_) {
    AdaptedSource& source = adaptation_.sources[k];
    normal.pulls = symmetric_product(normal.products, values_of(source));
    add_scaled(normal.pulls, 1, sources_[k].part_of(ConstValues(pulls)));
    prior = {*sources_[k].tree, source.smooth, source.variances, Crew()};
    for (int round = 0; round < rounds; ++round) {
      learn_prior(normal, true, Crew(), prior, source);
    }
    prior.stop_learning();
  }
  share_sources();
  solve_anchor(at, tuning.krylov.learning_tolerance);
  settle(std::move(at));
}

std::shared_ptr<const SplineTerm::Lensed> KrylovSplineTerm::solved(ConstValues point) {
  prepare();
  if (!std::ranges::equal(latest_->point, point)) {
    latest_.reset();
    Lensed at = lensed(point, Crew());
    at.solution = std::ranges::equal(point, adaptation_.point)
                      ? anchor_
                      : solver_->solve(model_of(at), pixels().at(point).data(), anchor_.logs,
                                       tuning.source.tolerance, tuning.krylov.most_iterations);
    latest_ = std::make_shared<Lensed>(std::move(at));
  }
  return latest_;
}

/// With the sources held, each axis changes the model by one image. What the sources and the light
/// can take up of that is solved away, which marginalises them (Kaufman 1975). The images are first
/// made orthogonal, or a solve's small error would swamp the curvature along a degeneracy.
Matrix KrylovSplineTerm::curvature(ConstValues point, const std::vector<std::size_t>& axes) {
  const Communicator& comm = pixels().ranks();
  const std::shared_ptr<const Lensed> at = solved(point);
  Matrix changes = pixels().at(at->point).seen(changes_by(axes, *at, &Cutout::Part::blur));
  Matrix products = gram(changes);
  comm.sum(products.values);
  const Eigensystem all = symmetric_eigensystem(std::move(products));
  // A mode that any prior knows better is not worth its solve.
  const auto weak =
      std::ranges::count_if(all.values, [](double own) { return own < cube_curvature / 4; });
  Matrix modes(axes.size(), static_cast<std::size_t>(
                                comm.from_root(static_cast<double>(std::ssize(axes) - weak))));
  std::ranges::copy(ConstValues(all.vectors.values).last(modes.values.size()),
                    modes.values.begin());
  comm.broadcast(modes.values);
  const Matrix left = solver_->left_over(model_of(*at), at->solution.values,
                                         product(changes, modes), at->point != adaptation_.point);
  return product(modes, product(left, transposed(modes)));
}

/// The rays are chosen by their places, so that they are the same on any number of ranks.
Matrix KrylovSplineTerm::some_motions(ConstValues point,
                                      const std::vector<std::size_t>& axes) const {
  constexpr double rays_an_axis = 4;
  double count = 0;
  for (const Source& source : sources_) {
    count += static_cast<double>(source.rays.traced().size());
  }
  const auto stride = static_cast<std::size_t>(
      1 + pixels().ranks().sum(count) / (rays_an_axis * static_cast<double>(axes.size())));
  std::vector<Vector> columns(axes.size());
  for (const Source& source : sources_) {
    const Bundle& all = source.rays.traced();
    Bundle some;
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (std::hash<double>()(all.x[i] + std::numbers::pi * all.y[i]) % stride == 0) {
        some.add_from(all, i);
      }
    }
    const SourceLens::Motion motion = source.rays.lens().motion(point, some, axes, Crew());
    for (std::size_t j = 0; j < axes.size(); ++j) {
      const std::vector<Point> moves =
          source.rays.lens().moves_with(axes[j]) ? motion(j) : std::vector<Point>(some.size());
      for (const Point move : std::span(moves).first(some.size())) {
        columns[j].insert(columns[j].end(), {move.x, move.y});
      }
    }
  }
  Matrix motions(columns.front().size(), 0);
  for (const Vector& column : columns) {
    motions.append_column(column);
  }
  return motions;
}

/// Among many axes, some mixtures hardly move the rays, and those change as the lens does. So each
/// axis has the curvature of the mixture that moved the rays alike under the adaptation's lens.
Matrix KrylovSplineTerm::carried_curvature(ConstValues point) const {
  const Matrix before = some_motions(adaptation_.point, curved_axes_);
  Matrix change = some_motions(point, curved_axes_);
  add_scaled(change.values, -1, before.values);
  Matrix products = gram(before);
  Matrix mixtures = cross_product(before, change);
  pixels().ranks().sum(products.values);
  pixels().ranks().sum(mixtures.values);
  auto diagonal = eigen(products).diagonal();
  diagonal.array() += 1e-10 * diagonal.maxCoeff();
  eigen(mixtures) = eigen(products).ldlt().solve(Eigen::MatrixXd(eigen(mixtures)));
  eigen(mixtures).diagonal().array() += 1;
  return cross_product(mixtures, product(curvature_, mixtures));
}

Quadratic KrylovSplineTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  Quadratic model = differentiate(domain, point);
  const std::vector<std::size_t> axes = domain.free_axes();
  const bool has_many = static_cast<double>(axes.size()) > tuning.krylov.most_fresh_axes;
  if (latest_->solution.iterations > tuning.krylov.near_iterations && !has_many) {
    model.curvature = curvature(point, axes);
    return model;
  }
  if (axes != curved_axes_) {
    curvature_ = curvature(adaptation_.point, axes);
    curved_axes_ = axes;
  }
  model.curvature = has_many ? carried_curvature(point) : curvature_;
  return model;
}

std::vector<Brightness> KrylovSplineTerm::brightness_at(ConstValues point) {
  prepare();
  std::vector<Brightness> all;
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    all.push_back(brightness_of(k, sources_[k].rays.frame_at(point, Crew()),
                                sources_[k].part_of(ConstValues(anchor_.values))));
  }
  return all;
}

/// It counts whole cells, so that a masked pixel leaves no hole. Exposures of one place each see
/// the same arcs, and stamps see different ones.
Vector KrylovSplineTerm::lensed_areas(const Lensed& at) const {
  const Cutout& cutout = pixels().cutout();
  Matrix areas = cutout.dark_moments();
  for (const Cutout::Part& part : cutout.parts()) {
    const Grid& grid = part.grid();
    const double area = grid.pixel_scale * grid.pixel_scale *
                        std::abs(part.exposure.placement.linear.determinant());
    for (const SparseBlur::Cell& cell : part.blur.cells()) {
      const Rect own{cell.area.x0, cell.area.y0, cell.area.x0 + cell.width, cell.area.y1};
      for_each_pixel(own, [&](int x, int y) {
        const Point place = part.exposure.to_frame({grid.x_of(x), grid.y_of(y)});
        const auto covers = std::ranges::count_if(cutout.exposures(), [&](const Exposure& one) {
          return one.number == part.exposure.number || distance_from(one, place) == 0;
        });
        areas(part.first_in_box + part.blur.box().index(x, y), 0) =
            area / static_cast<double>(covers);
      });
    }
  }
  Vector sums(at.solution.values.size());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    at.shares[k].add_pulls(areas, sources_[k].part_of(Values(sums)));
  }
  cutout.comm().sum(sums);
  return sums;
}

/// The determinants and the draws are those of each source's own block.
FittedSource KrylovSplineTerm::source_at(ConstValues point) {
  const std::shared_ptr<const Lensed> at = solved(point);
  const ConstValues values = at->solution.values;
  Vector own;
  for (auto block = solver_->blocks().begin(); const auto& [k, prior, normal] : owned_) {
    const Marginal marginal = marginalise(block++->posterior, prior, adaptation_.sources[k].ridge,
                                          sources_[k].part_of(values), Crew());
    own.insert(own.end(), {marginal.unknowns, marginal.occam});
    own.insert(own.end(), marginal.draws.values.begin(), marginal.draws.values.end());
  }
  Pieces all(pixels().ranks().concatenate(own));
  const Vector areas = lensed_areas(*at);
  FittedSource fitted{{}, arcs_of(*at, values),    0,
                      0,  at->solution.iterations, at->solution.converged};
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    fitted.unknowns += all.take(1).front();
    fitted.occam += all.take(1).front();
    const ConstValues best = sources_[k].part_of(values);
    const ConstValues own_areas = sources_[k].part_of(ConstValues(areas));
    const Affine& to_moving = at->landed[k].to_moving;
    SourceLight& light = fitted.lights.emplace_back(
        SourceLight{brightness_of(k, to_moving, best),
                    {},
                    {dot(own_areas, best)},
                    to_moving.inverse()(adaptation_.sources[k].outline.centre)});
    while (static_cast<double>(light.draws.size()) < tuning.source.draws) {
      const Vector draw = all.take(static_cast<double>(best.size()));
      light.draws.push_back(brightness_of(k, to_moving, draw));
      light.lensed_fluxes.push_back(dot(own_areas, draw));
    }
  }
  return fitted;
}

}  // namespace lenstile
