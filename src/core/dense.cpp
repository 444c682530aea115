#include "lenstile/core/dense.hpp"

#include <cblas.h>
#include <dlfcn.h>
#include <lapacke.h>

#include <cmath>
#include <stdexcept>

#include "core/dense_blocks.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

int dim(std::size_t n) { return static_cast<int>(n); }
int lead(const Matrix& a) { return std::max(1, dim(a.rows)); }

void check_eigensolver(int status) {
  if (status != 0) {
    throw std::runtime_error("an eigendecomposition failed: its matrix is not finite");
  }
}

// Ranks fill the cores already, and a threaded BLAS would round by its thread count.
[[maybe_unused]] const bool blas_is_serial = [] {
  for (const char* name :
       {"openblas_set_num_threads", "MKL_Set_Num_Threads", "bli_thread_set_num_threads"}) {
    if (void* set_threads = dlsym(RTLD_DEFAULT, name)) {
      // BLIS takes a long, which an int's register would only half fill.
      reinterpret_cast<void (*)(long)>(set_threads)(1);
    }
  }
  return true;
}();

LENSTILE_KERNEL double sum_squared_differences(ConstValues a, ConstValues b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (std::size_t i = 0; i < a.size(); ++i) {
    sum += (a[i] - b[i]) * (a[i] - b[i]);
  }
  return sum;
}

LENSTILE_KERNEL double add_and_sum_squares(Values y, double a, ConstValues x) {
  double square = 0;
#pragma omp simd reduction(+ : square)
  for (std::size_t i = 0; i < y.size(); ++i) {
    y[i] += a * x[i];
    square += y[i] * y[i];
  }
  return square;
}

LENSTILE_KERNEL void scale_then_add(Values y, double a, ConstValues x) {
  for (std::size_t i = 0; i < y.size(); ++i) {
    y[i] = a * y[i] + x[i];
  }
}

LENSTILE_KERNEL void set_products(ConstValues a, ConstValues b, Values products) {
#pragma omp simd
  for (std::size_t i = 0; i < a.size(); ++i) {
    products[i] = a[i] * b[i];
  }
}

}  // namespace

double dot(ConstValues a, ConstValues b) {
  return cblas_ddot(dim(a.size()), a.data(), 1, b.data(), 1);
}

double squared_distance(ConstValues a, ConstValues b) {
  return vectorised([&] { return sum_squared_differences(a, b); });
}

void add_scaled(Values y, double a, ConstValues x) {
  cblas_daxpy(dim(y.size()), a, x.data(), 1, y.data(), 1);
}

void multiply_each(ConstValues a, ConstValues b, Values products) {
  vectorised([&] { set_products(a, b, products); });
}

double add_scaled_and_square(Values y, double a, ConstValues x) {
  return vectorised([&] { return add_and_sum_squares(y, a, x); });
}

void scale_and_add(Values y, double a, ConstValues x) {
  vectorised([&] { scale_then_add(y, a, x); });
}

void scale(Values x, double factor) { cblas_dscal(dim(x.size()), factor, x.data(), 1); }

void Matrix::append_column(ConstValues added) {
  rows = added.size();
  ++columns;
  values.insert(values.end(), added.begin(), added.end());
}

void add_product(Values y, double a, const Matrix& matrix, ConstValues x) {
  cblas_dgemv(CblasColMajor, CblasNoTrans, dim(matrix.rows), dim(matrix.columns), a,
              matrix.values.data(), lead(matrix), x.data(), 1, 1, y.data(), 1);
}

void transposed_product(const Matrix& matrix, ConstValues y, Values x) {
  std::ranges::fill(x, 0.0);  // BLAS leaves x alone when there are no rows
  cblas_dgemv(CblasColMajor, CblasTrans, dim(matrix.rows), dim(matrix.columns), 1,
              matrix.values.data(), lead(matrix), y.data(), 1, 1, x.data(), 1);
}

Matrix product(const Matrix& a, const Matrix& b) {
  Matrix c(a.rows, b.columns);
  cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, dim(a.rows), dim(b.columns),
              dim(a.columns), 1, a.values.data(), lead(a), b.values.data(), lead(b), 0,
              c.values.data(), lead(c));
  return c;
}

Matrix gram(const Matrix& a) {
  Matrix c(a.columns, a.columns);
  cblas_dsyrk(CblasColMajor, CblasLower, CblasTrans, dim(a.columns), dim(a.rows), 1,
              a.values.data(), lead(a), 0, c.values.data(), lead(c));
  return mirrored(std::move(c));
}

Eigensystem symmetric_eigensystem(Matrix a) {
  Vector values(a.rows);
  check_eigensolver(LAPACKE_dsyev(LAPACK_COL_MAJOR, 'V', 'L', dim(a.rows), a.values.data(), lead(a),
                                  values.data()));
  return {std::move(values), std::move(a)};
}

Eigensystem tridiagonal_eigensystem(Vector diagonal, Vector off_diagonal) {
  Matrix vectors(diagonal.size(), diagonal.size());
  off_diagonal.resize(diagonal.size());
  check_eigensolver(LAPACKE_dstevd(LAPACK_COL_MAJOR, 'V', dim(diagonal.size()), diagonal.data(),
                                   off_diagonal.data(), vectors.values.data(), lead(vectors)));
  return {std::move(diagonal), std::move(vectors)};
}

std::optional<Cholesky> Cholesky::of(Matrix a) {
  if (LAPACKE_dpotrf(LAPACK_COL_MAJOR, 'L', dim(a.rows), a.values.data(), lead(a)) != 0) {
    return std::nullopt;
  }
  for (std::size_t j = 0; j < a.columns; ++j) {
    std::ranges::fill(a.column(j).first(j), 0.0);
  }
  Cholesky factor;
  factor.lower_ = std::move(a);
  return factor;
}

void Cholesky::solve(Values b) const {
  LAPACKE_dpotrs_work(LAPACK_COL_MAJOR, 'L', dim(lower_.rows), 1, lower_.values.data(),
                      lead(lower_), b.data(), lead(lower_));
}

double Cholesky::log_determinant() const {
  double sum = 0;
  for (std::size_t i = 0; i < lower_.rows; ++i) {
    sum += 2 * std::log(lower_(i, i));
  }
  return sum;
}

Matrix Cholesky::inverse() const {
  Matrix a = lower_;
  LAPACKE_dpotri(LAPACK_COL_MAJOR, 'L', dim(a.rows), a.values.data(), lead(a));
  return mirrored(std::move(a));
}

}  // namespace lenstile
