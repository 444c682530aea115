#include "lenstile/core/dense.hpp"

#include <cblas.h>
#include <dlfcn.h>

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <cmath>
#include <stdexcept>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "core/require.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

int dim(std::size_t n) { return static_cast<int>(n); }

void check_eigensolver(bool has_converged) {
  if (!has_converged) {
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

// Eigen has no backend for passes over vectors, and its own would use only the instructions that
// every processor has. So these few choose theirs at run time.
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
  eigen(y.first(matrix.rows)).noalias() += a * eigen(matrix) * eigen(x.first(matrix.columns));
}

void transposed_product(const Matrix& matrix, ConstValues y, Values x) {
  std::ranges::fill(x, 0.0);
  eigen(x.first(matrix.columns)).noalias() +=
      eigen(matrix).transpose() * eigen(y.first(matrix.rows));
}

Matrix product(const Matrix& a, const Matrix& b) { return to_matrix(eigen(a) * eigen(b)); }

Matrix gram(const Matrix& a) {
  Matrix c(a.columns, a.columns);
  add_lower_gram(c, 1, a, 0, a.rows);
  return mirrored(std::move(c));
}

Eigensystem symmetric_eigensystem(Matrix a) {
  if (a.rows == 0) {
    return {};
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(eigen(a));
  check_eigensolver(solver.info() == Eigen::Success && !solver.eigenvalues().hasNaN());
  eigen(a) = solver.eigenvectors();
  return {to_vector(solver.eigenvalues()), std::move(a)};
}

/// By LAPACK's divide and conquer. Eigen has only QR, which is eight times slower at 200 rows.
Eigensystem tridiagonal_eigensystem(Vector diagonal, Vector off_diagonal) {
  const int n = dim(diagonal.size());
  Matrix vectors(n, n);
  off_diagonal.resize(n);
  check_eigensolver(LAPACKE_dstevd(LAPACK_COL_MAJOR, 'V', n, diagonal.data(), off_diagonal.data(),
                                   vectors.values.data(), std::max(n, 1)) == 0);
  return {std::move(diagonal), std::move(vectors)};
}

std::optional<Cholesky> Cholesky::of(Matrix a) {
  auto lower = eigen(a);
  if (a.rows > 0 && Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(lower).info() != Eigen::Success) {
    return std::nullopt;
  }
  lower.triangularView<Eigen::StrictlyUpper>().setZero();
  Cholesky factor;
  factor.lower_ = std::move(a);
  return factor;
}

void Cholesky::solve(Values b) const {
  require(b.size() == lower_.rows, "a value for each row");
  eigen(lower_).triangularView<Eigen::Lower>().solveInPlace(eigen(b));
  eigen(lower_).transpose().triangularView<Eigen::Upper>().solveInPlace(eigen(b));
}

double Cholesky::log_determinant() const {
  return 2 * eigen(lower_).diagonal().array().log().sum();
}

Matrix Cholesky::inverse() const {
  Matrix a(lower_.rows, lower_.rows);
  set_inverse_columns(a, *this, 0, a.columns);
  return mirrored(std::move(a));
}

}  // namespace lenstile
