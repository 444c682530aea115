#include "core/dense_blocks.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

TEST(Dense, SolvesAndInversesUndoTheMatrixAtAnySize) {
  // None, one, and more columns than two panels.
  for (const int n : {0, 1, 7, 131}) {
    Matrix tall(3 * static_cast<std::size_t>(n), n);
    tall.values = random_image({3 * n, n}, 1).values;
    const Matrix square = gram(tall);
    const Cholesky factor = Cholesky::of(square).value_or(Cholesky());
    ASSERT_EQ(factor.lower().rows, square.rows);
    EXPECT_LT(largest_difference(square.values, cross_product(tall, tall).values), 1e-11);
    EXPECT_LT(largest_difference(square.values, gram(transposed(factor.lower())).values), 1e-11);

    const Matrix inverse = factor.inverse();
    Matrix identity(n, n);
    Vector diagonal(n);
    for (int i = 0; i < n; ++i) {
      identity(i, i) = 1;
      diagonal[i] = inverse(i, i);
    }
    EXPECT_LT(largest_difference(product(square, inverse).values, identity.values), 1e-11);
    EXPECT_LT(largest_difference(inverse_diagonal(factor), diagonal), 1e-11);

    const Vector x = random_image({n, 1}, 2).values;
    Vector back = symmetric_product(square, x);
    factor.solve(back);
    EXPECT_LT(largest_difference(back, x), 1e-11);
  }
}

/// A rank's share of the rows or columns may be empty, however large the other sides are.
TEST(Dense, ProductsAndSolvesTakeEmptySides) {
  for (const std::size_t m : {0, 1, 600}) {
    for (const std::size_t n : {0, 1, 600}) {
      Matrix ones(m, n);
      std::ranges::fill(ones.values, 1.0);
      const Vector sums(n * n, static_cast<double>(m));
      EXPECT_EQ(gram(ones).values, sums);
      EXPECT_EQ(cross_product(ones, ones).values, sums);
      EXPECT_EQ(product(transposed(ones), ones).values, sums);
      EXPECT_EQ(combination(ones, Vector(n, 1)), Vector(m, static_cast<double>(n)));
      Vector pulled(n, 7);
      transposed_product(ones, Vector(m, 1), pulled);
      EXPECT_EQ(pulled, Vector(n, static_cast<double>(m)));

      Matrix identity(m, m);
      for (std::size_t i = 0; i < m; ++i) {
        identity(i, i) = 1;
      }
      const Cholesky factor = Cholesky::of(identity).value_or(Cholesky());
      EXPECT_EQ(inverse_form(factor, ones).values, sums);
      Matrix unchanged = ones;
      set_product_columns(unchanged, identity, ones, n, n);
      solve_lower(factor, unchanged, n, n);
      EXPECT_EQ(unchanged.values, ones.values);
    }
  }
}

TEST(Dense, AMatrixThatIsNotFiniteHasNoFactorAndNoEigenvalues) {
  for (const std::size_t n : {1, 3}) {
    Matrix broken(n, n);
    std::ranges::fill(broken.values, std::nan(""));
    EXPECT_FALSE(Cholesky::of(broken));
    EXPECT_THROW(symmetric_eigensystem(broken), std::runtime_error);
  }
}

}  // namespace
}  // namespace lenstile
