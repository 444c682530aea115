#include <numeric>

#include "solve/held_occam.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

constexpr Size small_grid{6, 6};
constexpr double some_lambda = 0.3;
constexpr Quadrature many_probes{600, 25};

/// A regularised problem whose matrix moves along a line.
struct MovedProblem {
  explicit MovedProblem(double move) : matrix(60, small_grid.count()), forward(matrix) {
    matrix.values = random_image({60, 36}, 1).values;
    add_scaled(matrix.values, move, random_image({60, 36}, 2).values);
    forward = DenseOperator(matrix);
    std::iota(ids.begin(), ids.end(), 0);
  }

  double exact_occam() {
    Matrix prior;
    for (std::size_t k = 0; k < matrix.columns; ++k) {
      Vector unit(matrix.columns);
      Vector column(regulariser.rows());
      unit[k] = std::sqrt(some_lambda);
      regulariser.apply(unit, column);
      prior.append_column(column);
    }
    Matrix posterior = gram(matrix);
    add_scaled(posterior.values, 1, gram(prior).values);
    const auto log_determinant = [](const Matrix& square) {
      const std::optional<Cholesky> factor = Cholesky::of(square);
      return factor ? factor->log_determinant() : std::nan("");
    };
    return log_determinant(posterior) - log_determinant(gram(prior));
  }

  System system() {
    return {{comm, forward, nuisance, &regulariser, data, ids, std::span(ids).first(36)},
            some_lambda,
            true};
  }

  Communicator comm = Communicator::self();
  Matrix matrix;
  DenseOperator forward;
  Projection nuisance{comm, Matrix(60, 0)};
  Regulariser regulariser{comm, Regularisation::gradient, std::array{small_grid}};
  Vector data = Vector(60);
  std::vector<std::uint32_t> ids = std::vector<std::uint32_t>(60);
};

TEST(Determinant, ByProbesIsTheExactOne) {
  MovedProblem problem(0);
  System system = problem.system();
  const Estimate found = occam_penalty(system, many_probes);
  EXPECT_NEAR(found.value, problem.exact_occam(), 3 * found.error);
  EXPECT_LT(found.error, 0.01 * found.value);
}

TEST(Determinant, HeldVectorsGiveItsSlope) {
  MovedProblem here(0);
  System system = here.system();
  Matrix vectors;
  for (int probe = 0; probe < many_probes.probes; ++probe) {
    const Matrix own = occam_vectors(system, many_probes, probe);
    for (std::size_t k = 0; k < own.columns; ++k) {
      vectors.append_column(own.column(k));
    }
  }
  const auto [penalty, with_value] = occam_and_vectors(system, many_probes);
  EXPECT_NEAR(penalty, occam_penalty(system, many_probes).value, 1e-9);
  EXPECT_EQ(largest_difference(with_value.values, vectors.values), 0);
  MovedProblem below(-1e-3);
  MovedProblem above(1e-3);
  System low = below.system();
  System high = above.system();
  const double rise =
      occam_penalty(high, many_probes).value - occam_penalty(low, many_probes).value;
  EXPECT_NEAR(held_occam(high, vectors) - held_occam(low, vectors), rise, 0.1 * std::abs(rise));
}

}  // namespace
}  // namespace lenstile
