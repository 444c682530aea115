#pragma once

#include "lenstile/core/dense.hpp"

/// Least squares in a few unknowns x, from the normal equations: xᵀ products x − 2 pullsᵀ x.
namespace lenstile {

/// Among the unknowns that are flagged, with zero for the rest.
Vector solve_among(Matrix products, Vector pulls, const std::vector<bool>& used);

/// With none negative, by an active set (Lawson & Hanson 1974).
Vector solve_non_negative(const Matrix& products, const Vector& pulls);

}  // namespace lenstile
