#pragma once

#include "lenstile/core/dense.hpp"

/// Pieces of large symmetric matrices.
namespace lenstile {

/// whole(rows[i], columns[j]) += part(i, j)
void add_block(Matrix& whole, std::span<const std::size_t> rows,
               std::span<const std::size_t> columns, const Matrix& part);
/// Its adjoint.
Matrix block_of(const Matrix& whole, std::span<const std::size_t> rows,
                std::span<const std::size_t> columns);
void append_columns(Matrix& whole, const Matrix& added);
/// The sum of the columns, each times its amplitude.
Vector combination(const Matrix& columns, ConstValues amplitudes);
/// A x, from the lower triangle of a symmetric A.
Vector symmetric_product(const Matrix& a, ConstValues x);
Matrix transposed(const Matrix& a);
/// AᵀB
Matrix cross_product(const Matrix& a, const Matrix& b);
/// These two add to the lower triangle alone: `factor` AᵀA over A's rows [first, last), and a block
/// at some rising places.
void add_lower_gram(Matrix& whole, double factor, const Matrix& a, std::size_t first,
                    std::size_t last);
void add_lower_block(Matrix& whole, std::span<const std::size_t> places, const Matrix& part);
/// With its lower triangle copied to the upper.
Matrix mirrored(Matrix a);
/// The columns [first, last) of C = A B.
void set_product_columns(Matrix& c, const Matrix& a, const Matrix& b, std::size_t first,
                         std::size_t last);
/// B = L⁻¹ B in the columns [first, last).
void solve_lower(const Cholesky& a, Matrix& b, std::size_t first, std::size_t last);
/// The columns [first, last) of A⁻¹, from the diagonal down, in a matrix that has zeros there.
void set_inverse_columns(Matrix& inverse, const Cholesky& a, std::size_t first, std::size_t last);
/// Bᵀ A⁻¹ B, without forming the inverse of an A that may be nearly singular.
Matrix inverse_form(const Cholesky& a, Matrix b);
/// The diagonal of A⁻¹.
Vector inverse_diagonal(const Cholesky& a);
/// b = A⁻¹ b, as Cholesky::solve.
void solve_one(const Cholesky& a, Values b);

}  // namespace lenstile
