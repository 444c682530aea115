#include "core/dense_blocks.hpp"

#include <cblas.h>
#include <lapacke.h>

#include "core/require.hpp"

namespace lenstile {
namespace {

int row_count(const Matrix& matrix) { return static_cast<int>(matrix.rows); }
int column_count(const Matrix& matrix) { return static_cast<int>(matrix.columns); }
int stride_of(const Matrix& matrix) { return std::max(row_count(matrix), 1); }

}  // namespace

void add_block(Matrix& whole, std::span<const std::size_t> rows,
               std::span<const std::size_t> columns, const Matrix& part) {
  require(rows.size() == part.rows && columns.size() == part.columns, "a place for each entry");
  for (std::size_t j = 0; j < columns.size(); ++j) {
    for (std::size_t i = 0; i < rows.size(); ++i) {
      whole(rows[i], columns[j]) += part(i, j);
    }
  }
}

Matrix block_of(const Matrix& whole, std::span<const std::size_t> rows,
                std::span<const std::size_t> columns) {
  Matrix part(rows.size(), columns.size());
  for (std::size_t j = 0; j < columns.size(); ++j) {
    for (std::size_t i = 0; i < rows.size(); ++i) {
      part(i, j) = whole(rows[i], columns[j]);
    }
  }
  return part;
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
  Vector y(a.rows);
  const auto side = static_cast<int>(a.rows);
  cblas_dsymv(CblasColMajor, CblasLower, side, 1, a.values.data(), std::max(side, 1), x.data(), 1,
              0, y.data(), 1);
  return y;
}

Matrix transposed(const Matrix& a) {
  Matrix turned(a.columns, a.rows);
  for (std::size_t j = 0; j < a.columns; ++j) {
    for (std::size_t i = 0; i < a.rows; ++i) {
      turned(j, i) = a(i, j);
    }
  }
  return turned;
}

Matrix cross_product(const Matrix& a, const Matrix& b) {
  require(a.rows == b.rows, "columns of one length");
  Matrix c(a.columns, b.columns);
  cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, row_count(c), column_count(c), row_count(a),
              1, a.values.data(), stride_of(a), b.values.data(), stride_of(b), 0, c.values.data(),
              stride_of(c));
  return c;
}

void add_lower_gram(Matrix& whole, double factor, const Matrix& a, std::size_t first,
                    std::size_t last) {
  require(whole.rows == a.columns && last <= a.rows, "a row for each column");
  cblas_dsyrk(CblasColMajor, CblasLower, CblasTrans, row_count(whole),
              static_cast<int>(last - first), factor, a.values.data() + first, stride_of(a), 1,
              whole.values.data(), stride_of(whole));
}

void add_lower_block(Matrix& whole, std::span<const std::size_t> places, const Matrix& part) {
  require(places.size() == part.rows, "a place for each row");
  for (std::size_t j = 0; j < places.size(); ++j) {
    for (std::size_t i = j; i < places.size(); ++i) {
      whole(places[i], places[j]) += part(i, j);
    }
  }
}

/// In squares that stay in the cache.
Matrix mirrored(Matrix a) {
  constexpr std::size_t side = 16;
  for (std::size_t first = 0; first < a.rows; first += side) {
    for (std::size_t j = first + 1; j < a.columns; ++j) {
      for (std::size_t i = first; i < std::min(first + side, j); ++i) {
        a(i, j) = a(j, i);
      }
    }
  }
  return a;
}

void set_product_columns(Matrix& c, const Matrix& a, const Matrix& b, std::size_t first,
                         std::size_t last) {
  require(a.columns == b.rows && c.rows == a.rows && last <= c.columns, "matching shapes");
  cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, row_count(c),
              static_cast<int>(last - first), column_count(a), 1, a.values.data(), stride_of(a),
              b.values.data() + first * b.rows, stride_of(b), 0, c.values.data() + first * c.rows,
              stride_of(c));
}

void solve_lower(const Cholesky& a, Matrix& b, std::size_t first, std::size_t last) {
  require(a.lower().rows == b.rows && last <= b.columns, "a row for each of the factor's");
  cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, row_count(b),
              static_cast<int>(last - first), 1, a.lower().values.data(), stride_of(a.lower()),
              b.values.data() + first * b.rows, stride_of(b));
}

/// The inverse's trailing square depends on the factor's alone. So a narrow panel at a time takes
/// no more arithmetic than LAPACK's whole inverse.
void set_inverse_columns(Matrix& inverse, const Cholesky& a, std::size_t first, std::size_t last) {
  constexpr std::size_t panel = 64;
  const Matrix& lower = a.lower();
  require(inverse.rows == lower.rows && last <= inverse.columns, "the factor's shape");
  for (std::size_t j = first; j < last; ++j) {
    inverse(j, j) = 1;
  }
  for (std::size_t j = first; j < last; j += panel) {
    for (const CBLAS_TRANSPOSE side : {CblasNoTrans, CblasTrans}) {
      cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, side, CblasNonUnit,
                  static_cast<int>(lower.rows - j), static_cast<int>(std::min(panel, last - j)), 1,
                  &lower.column(j)[j], stride_of(lower), &inverse(j, j), stride_of(inverse));
    }
  }
}

Matrix inverse_form(const Cholesky& a, Matrix b) {
  solve_lower(a, b, 0, b.columns);
  return gram(b);
}

Vector inverse_diagonal(const Cholesky& a) {
  Matrix inverse = a.lower();
  LAPACKE_dtrtri_work(LAPACK_COL_MAJOR, 'L', 'N', row_count(inverse), inverse.values.data(),
                      stride_of(inverse));
  Vector diagonal(inverse.rows);
  for (std::size_t j = 0; j < diagonal.size(); ++j) {
    diagonal[j] = dot(inverse.column(j), inverse.column(j));
  }
  return diagonal;
}

void solve_one(const Cholesky& a, Values b) {
  const Matrix& lower = a.lower();
  require(b.size() == lower.rows, "a value for each row");
  for (const CBLAS_TRANSPOSE side : {CblasNoTrans, CblasTrans}) {
    cblas_dtrsv(CblasColMajor, CblasLower, side, CblasNonUnit, row_count(lower),
                lower.values.data(), stride_of(lower), b.data(), 1);
  }
}

}  // namespace lenstile
