#pragma once

#include <Eigen/Core>

#include "lenstile/core/dense.hpp"

/// Our arrays as Eigen's, without a copy. The build sends Eigen's matrix products and
/// factorisations to the BLAS and LAPACK, which choose their kernels for the processor at run time.
namespace lenstile {

constexpr Eigen::Index as_index(std::size_t n) { return static_cast<Eigen::Index>(n); }

/// The BLAS rejects a stride of zero, even in a matrix with no rows.
inline Eigen::OuterStride<> stride_of(const Matrix& a) {
  return {std::max<Eigen::Index>(as_index(a.rows), 1)};
}

inline Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>> eigen(Matrix& a) {
  return {a.values.data(), as_index(a.rows), as_index(a.columns), stride_of(a)};
}
inline Eigen::Map<const Eigen::MatrixXd, 0, Eigen::OuterStride<>> eigen(const Matrix& a) {
  return {a.values.data(), as_index(a.rows), as_index(a.columns), stride_of(a)};
}
inline Eigen::Map<Eigen::VectorXd> eigen(Values x) { return {x.data(), std::ssize(x)}; }
inline Eigen::Map<const Eigen::VectorXd> eigen(ConstValues x) { return {x.data(), std::ssize(x)}; }
inline auto eigen(Vector& x) { return eigen(Values(x)); }

template <class Expression>
Matrix to_matrix(const Expression& expression) {
  Matrix a(expression.rows(), expression.cols());
  eigen(a).noalias() = expression;
  return a;
}

template <class Expression>
Vector to_vector(const Expression& expression) {
  Vector x(expression.size());
  eigen(x).noalias() = expression;
  return x;
}

}  // namespace lenstile
