#include <cmath>
#include <numeric>
#include <utility>

#include "lenstile/core/error.hpp"
#include "lenstile/core/minimise.hpp"
#include "lenstile/solve/evidence.hpp"
#include "solve/solvers.hpp"

namespace lenstile {
namespace {

/// The unknowns of all ranks in a row; every rank holds the whole matrices.
struct Unknowns {
  const Communicator& comm;
  std::size_t total;
  std::size_t first;
  std::size_t own;

  Vector own_part(ConstValues all) const { return {all.data() + first, all.data() + first + own}; }

  /// AᵀA, a column at a time.
  Matrix normal_matrix(LinearOperator& a) const {
    Matrix normal(total, total);
    Vector unit(total);
    Vector image(a.rows());
    for (std::size_t j = 0; j < total; ++j) {
      unit[j] = 1;
      a.apply(ConstValues(unit).subspan(first, own), image);
      a.adjoint(image, normal.column(j).subspan(first, own));
      comm.sum(normal.column(j));
      unit[j] = 0;
    }
    return normal;
  }
};

Unknowns unknowns_of(const Problem& problem) {
  const Vector counts =
      problem.comm.concatenate(Vector{static_cast<double>(problem.unknown_ids.size())});
  const double before = std::accumulate(counts.begin(), counts.begin() + problem.comm.rank(), 0.0);
  return {problem.comm, static_cast<std::size_t>(problem.unknown_count()),
          static_cast<std::size_t>(before), problem.unknown_ids.size()};
}

/// Pixels that the data do not see are set to zero, in place of leaving the matrix singular.
void pin_unseen(Matrix& normal) {
  double peak = 0;
  for (std::size_t i = 0; i < normal.rows; ++i) {
    peak = std::max(peak, normal(i, i));
  }
  for (std::size_t i = 0; i < normal.rows; ++i) {
    if (normal(i, i) <= 0) {
      normal(i, i) = peak;
    }
  }
}

}  // namespace

double direct_memory_bytes(double unknowns) { return 4 * sizeof(double) * unknowns * unknowns; }

void check_direct_fits(double unknowns, const SolverOptions& options) {
  if (const double bytes = direct_memory_bytes(unknowns); bytes > options.memory_bytes) {
    refuse("solver.method: direct would take ", std::ceil(bytes / 1e8) / 10, " GB a rank for ",
           unknowns, " source pixels, and solver.memory allows ", options.memory_bytes / 1e9,
           " GB; use cgls or a smaller source");
  }
}

Inversion solve_directly(const Problem& problem, const SolverOptions& options) {
  const Unknowns unknowns = unknowns_of(problem);
  check_direct_fits(static_cast<double>(unknowns.total), options);
  const bool regularised = problem.regulariser != nullptr && options.lambda != 0;
  System system(problem, 0, false);
  const Matrix curvature = unknowns.normal_matrix(system);
  const Matrix roughness = regularised ? unknowns.normal_matrix(*problem.regulariser) : Matrix();
  const Vector b = system.right_hand_side(problem.data);
  Vector projected(unknowns.own);
  system.adjoint(b, projected);
  projected = problem.comm.concatenate(projected);
  const double data_square = problem.comm.dot(b, b);

  std::optional<Cholesky> factor;
  Vector source;
  // −2 log evidence, but for a constant. It leaves its factor and solution behind.
  const auto solve_at = [&](double lambda) {
    factor.reset();
    Matrix normal = curvature;
    if (regularised) {
      add_scaled(normal.values, lambda, roughness.values);
    } else {
      pin_unseen(normal);
    }
    factor = Cholesky::of(std::move(normal));
    double value = HUGE_VAL;
    if (factor) {
      source = projected;
      factor->solve(source);
      const double prior = regularised ? static_cast<double>(unknowns.total) * std::log(lambda) +
                                             problem.regulariser->log_determinant()
                                       : 0;
      value = data_square - dot(source, projected) + factor->log_determinant() - prior;
    }
    return problem.comm.max(value);
  };

  Inversion result;
  double lambda = options.lambda.value_or(0);
  if (regularised && !options.lambda) {
    lambda =
        problem.comm.from_root(minimise_on_log_scale(solve_at, lambda_guess(problem), 10, 1e-3));
  }
  const double value = solve_at(lambda);
  if (!factor || value == HUGE_VAL) {
    refuse(
        "solver.regularisation: the data alone do not determine every source pixel, so direct "
        "needs a regularisation with a larger lambda");
  }
  problem.comm.broadcast(source);
  result.source = unknowns.own_part(source);
  result.iterations = 1;
  const Matrix covariance = factor->inverse();
  result.effective_dof =
      dot(covariance.values, curvature.values) + static_cast<double>(problem.nuisance.rank());
  if (regularised) {
    result.lambda = lambda;
    result.log_evidence = Estimate{-value / 2, 0};
  }
  for (std::size_t i = 0; options.uncertainty_samples > 0 && i < unknowns.own; ++i) {
    result.source_sigma.push_back(std::sqrt(covariance(unknowns.first + i, unknowns.first + i)));
  }
  return result;
}

}  // namespace lenstile
