#pragma once

#include "lenstile/core/dense.hpp"

/// Pieces of large symmetric matrices.
namespace lenstile {

/// whole(rows[i], columns[j]) += part(i, j)
void add_block(Matrix& whole, std::span<const std::size_t> rows,
               std::span<const std::size_t> columns, const Matrix& part);
Matrix transposed(const Matrix& a);
/// AᵀB
Matrix cross_product(const Matrix& a, const Matrix& b);
/// Bᵀ A⁻¹ B, without forming the inverse of an A that may be nearly singular.
Matrix inverse_form(const Cholesky& a, Matrix b);
/// The diagonal of A⁻¹.
Vector inverse_diagonal(const Cholesky& a);
/// b = A⁻¹ b. For one vector it is several times as fast as Cholesky::solve.
void solve_one(const Cholesky& a, Values b);

}  // namespace lenstile
