#include "core/dense_blocks.hpp"

#include "core/eigen.hpp"
#include "core/require.hpp"

namespace lenstile {
namespace {

/// Inverses are worked out so many columns at a time. Those from the diagonal down depend only on
/// the factor's trailing square, which saves two thirds of the arithmetic.
constexpr std::size_t panel = 64;

auto columns_of(auto& a, std::size_t first, std::size_t last) {
  return eigen(a).middleCols(as_index(first), as_index(last - first));
}

auto trailing_square(const Cholesky& a, std::size_t first) {
  const Eigen::Index side = as_index(a.lower().rows - first);
  return eigen(a.lower()).bottomRightCorner(side, side);
}

}  // namespace

void add_block(Matrix& whole, std::span<const std::size_t> rows,
               std::span<const std::size_t> columns, const Matrix& part) {
  require(rows.size() == part.rows && columns.size() == part.columns, "a place for each entry");
  eigen(whole)(rows, columns) += eigen(part);
}

Matrix block_of(const Matrix& whole, std::span<const std::size_t> rows,
                std::span<const std::size_t> columns) {
  return to_matrix(eigen(whole)(rows, columns));
}

void append_columns(Matrix& whole, const Matrix& added) {
  require(whole.columns == 0 || whole.rows == added.rows, "columns of one length");
  whole.rows = added.rows;
  whole.columns += added.columns;
  whole.values.insert(whole.values.end(), added.values.begin(), added.values.end());
}

Vector combination(const Matrix& columns, ConstValues amplitudes) {
  Vector sum(columns.rows);
  add_product(sum, 1, columns, amplitudes);
  return sum;
}

Vector symmetric_product(const Matrix& a, ConstValues x) {
  return to_vector(eigen(a).selfadjointView<Eigen::Lower>() * eigen(x.first(a.rows)));
}

Matrix transposed(const Matrix& a) { return to_matrix(eigen(a).transpose()); }

Matrix cross_product(const Matrix& a, const Matrix& b) {
  require(a.rows == b.rows, "columns of one length");
  return to_matrix(eigen(a).transpose() * eigen(b));
}

void add_lower_gram(Matrix& whole, double factor, const Matrix& a, std::size_t first,
                    std::size_t last) {
  require(whole.rows == a.columns && last <= a.rows, "a row for each column");
  // Eigen divides by zero on an empty range, here and in a triangular solve.
  if (first < last && a.columns > 0) {
    eigen(whole).selfadjointView<Eigen::Lower>().rankUpdate(
        eigen(a).middleRows(as_index(first), as_index(last - first)).transpose(), factor);
  }
}

void add_lower_block(Matrix& whole, std::span<const std::size_t> places, const Matrix& part) {
  require(places.size() == part.rows, "a place for each row");
  eigen(whole)(places, places).triangularView<Eigen::Lower>() += eigen(part);
}

Matrix mirrored(Matrix a) {
  eigen(a).triangularView<Eigen::StrictlyUpper>() = eigen(a).transpose();
  return a;
}

void set_product_columns(Matrix& c, const Matrix& a, const Matrix& b, std::size_t first,
                         std::size_t last) {
  require(a.columns == b.rows && c.rows == a.rows && last <= c.columns, "matching shapes");
  columns_of(c, first, last).noalias() = eigen(a) * columns_of(b, first, last);
}

void solve_lower(const Cholesky& a, Matrix& b, std::size_t first, std::size_t last) {
  require(a.lower().rows == b.rows && last <= b.columns, "a row for each of the factor's");
  if (first < last) {
    eigen(a.lower()).triangularView<Eigen::Lower>().solveInPlace(columns_of(b, first, last));
  }
}

void set_inverse_columns(Matrix& inverse, const Cholesky& a, std::size_t first, std::size_t last) {
  require(inverse.rows == a.lower().rows && last <= inverse.columns, "the factor's shape");
  for (std::size_t j = first; j < last; j += panel) {
    const auto lower = trailing_square(a, j);
    auto part = columns_of(inverse, j, std::min(j + panel, last)).bottomRows(lower.rows());
    part.diagonal().setOnes();
    lower.triangularView<Eigen::Lower>().solveInPlace(part);
    lower.transpose().triangularView<Eigen::Upper>().solveInPlace(part);
  }
}

Matrix inverse_form(const Cholesky& a, Matrix b) {
  solve_lower(a, b, 0, b.columns);
  return gram(b);
}

Vector inverse_diagonal(const Cholesky& a) {
  Vector diagonal(a.lower().rows);
  for (std::size_t j = 0; j < diagonal.size(); j += panel) {
    const auto lower = trailing_square(a, j);
    Eigen::MatrixXd part =
        Eigen::MatrixXd::Identity(lower.rows(), std::min(as_index(panel), lower.rows()));
    lower.triangularView<Eigen::Lower>().solveInPlace(part);
    eigen(diagonal).segment(as_index(j), part.cols()) = part.colwise().squaredNorm();
  }
  return diagonal;
}

void solve_one(const Cholesky& a, Values b) { a.solve(b); }

}  // namespace lenstile
