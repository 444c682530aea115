#pragma once

#include <optional>

#include "lenstile/core/image.hpp"
#include "lenstile/core/linear_operator.hpp"

/// Dense algebra on one rank, by Eigen over the BLAS and LAPACK.
namespace lenstile {

double dot(ConstValues a, ConstValues b);
double squared_distance(ConstValues a, ConstValues b);
/// y += a x
void add_scaled(Values y, double a, ConstValues x);
/// y += a x, and returns the new y·y, in one pass.
double add_scaled_and_square(Values y, double a, ConstValues x);
/// y = a y + x
void scale_and_add(Values y, double a, ConstValues x);
void scale(Values x, double factor);
/// `products` may be `a` or `b` itself.
void multiply_each(ConstValues a, ConstValues b, Values products);

/// Stored by columns.
struct Matrix {
  std::size_t rows = 0;
  std::size_t columns = 0;
  Vector values;

  Matrix() = default;
  Matrix(std::size_t m, std::size_t n) : rows(m), columns(n), values(m * n) {}
  double& operator()(std::size_t i, std::size_t j) { return values[j * rows + i]; }
  double operator()(std::size_t i, std::size_t j) const { return values[j * rows + i]; }
  Values column(std::size_t j) { return Values(values).subspan(j * rows, rows); }
  ConstValues column(std::size_t j) const { return ConstValues(values).subspan(j * rows, rows); }
  void append_column(ConstValues added);
};

/// y += a A x
void add_product(Values y, double a, const Matrix& matrix, ConstValues x);
/// x = Aᵀ y
void transposed_product(const Matrix& matrix, ConstValues y, Values x);
Matrix product(const Matrix& a, const Matrix& b);
/// AᵀA
Matrix gram(const Matrix& a);

/// Eigenvalues in rising order, with their vectors as columns.
struct Eigensystem {
  Vector values;
  Matrix vectors;
};
Eigensystem symmetric_eigensystem(Matrix a);
Eigensystem tridiagonal_eigensystem(Vector diagonal, Vector off_diagonal);

/// A = L Lᵀ
class Cholesky {
 public:
  /// Empty unless the matrix is positive definite.
  static std::optional<Cholesky> of(Matrix a);
  /// b = A⁻¹ b
  void solve(Values b) const;
  double log_determinant() const;
  Matrix inverse() const;
  const Matrix& lower() const { return lower_; }

 private:
  Matrix lower_;
};

}  // namespace lenstile
