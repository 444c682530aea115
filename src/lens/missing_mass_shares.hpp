#pragma once

#include <Eigen/SparseCore>

#include "lens/missing_mass.hpp"

namespace lenstile {

/// A row for each probe, and a column for each weight.
struct MissingMassBasis::Shares {
  Eigen::SparseMatrix<double, Eigen::RowMajor> matrix;
};

}  // namespace lenstile
