#include "lenstile/solve/projection.hpp"

#include <cmath>

namespace lenstile {

Projection::Projection(Communicator comm, Matrix columns) : comm_(std::move(comm)) {
  if (columns.columns == 0) {
    return;
  }
  // Whitening by the Gram matrix squares the condition number; a second round repairs that.
  const Matrix first = whitening(columns);
  columns = product(columns, first);
  const Matrix second = whitening(columns);
  basis_ = product(columns, second);
  mixing_ = product(first, second);
  coefficients_.resize(rank());
}

Matrix Projection::whitening(const Matrix& columns) const {
  Matrix overlap = gram(columns);
  comm_.sum(overlap.values);
  const std::size_t count = columns.columns;
  Vector unit(count);
  for (std::size_t i = 0; i < count; ++i) {
    unit[i] = overlap(i, i) > 1e-200 ? 1 / std::sqrt(overlap(i, i)) : 0;
  }
  for (std::size_t j = 0; j < count; ++j) {
    for (std::size_t i = 0; i < count; ++i) {
      overlap(i, j) *= unit[i] * unit[j];
    }
  }
  Eigensystem modes = symmetric_eigensystem(std::move(overlap));
  Matrix mixing(count, 0);
  for (std::size_t j = 0; j < count; ++j) {
    if (modes.values[j] > 1e-10) {
      for (std::size_t i = 0; i < count; ++i) {
        modes.vectors(i, j) *= unit[i] / std::sqrt(modes.values[j]);
      }
      mixing.append_column(modes.vectors.column(j));
    }
  }
  // Processors differ in the signs of eigenvectors, and each rank must mix its rows alike.
  mixing.values = comm_.from_root(std::move(mixing.values));
  mixing.columns = count == 0 ? 0 : mixing.values.size() / count;
  return mixing;
}

void Projection::remove(Values y) const {
  if (rank() == 0) {
    return;
  }
  transposed_product(basis_, y, coefficients_);
  comm_.sum(coefficients_);
  add_product(y, -1, basis_, coefficients_);
}

Vector Projection::amplitudes(ConstValues y) const {
  Vector result(mixing_.rows);
  if (rank() > 0) {
    transposed_product(basis_, y, coefficients_);
    comm_.sum(coefficients_);
    add_product(result, 1, mixing_, coefficients_);
  }
  return result;
}

}  // namespace lenstile
