#include "solve/lanczos.hpp"

#include <cmath>

namespace lenstile {

Lanczos::Lanczos(System& system, Vector start, bool keep_basis)
    : system_(system),
      keep_basis_(keep_basis),
      current_(std::move(start)),
      previous_(current_.size()),
      next_(current_.size()),
      product_(system.rows()),
      start_norm_(std::sqrt(system.comm().dot(current_, current_))),
      norm_(start_norm_) {}

bool Lanczos::step() {
  const Communicator& comm = system_.comm();
  if (!(norm_ > (diagonal_.empty() ? 0 : 1e-13 * diagonal_.front()))) {
    return false;
  }
  scale(current_, 1 / norm_);
  system_.apply(current_, product_);
  system_.adjoint(product_, next_);
  diagonal_.push_back(comm.dot(current_, next_));
  add_scaled(next_, -diagonal_.back(), current_);
  add_scaled(next_, -norm_, previous_);
  if (keep_basis_) {
    basis_.append_column(current_);
    Vector overlaps(basis_.columns);
    transposed_product(basis_, next_, overlaps);
    comm.sum(overlaps);
    add_product(next_, -1, basis_, overlaps);
  }
  norm_ = std::sqrt(comm.dot(next_, next_));
  off_diagonal_.push_back(norm_);
  std::swap(previous_, current_);
  std::swap(current_, next_);
  return true;
}

bool Lanczos::extend(int count) {
  int taken = 0;
  while (taken < count && step()) {
    ++taken;
  }
  return taken > 0;
}

Lanczos::Ritz Lanczos::ritz() const {
  Ritz result{tridiagonal_eigensystem(diagonal_, off_diagonal_), Vector(diagonal_.size())};
  for (std::size_t j = 0; j < diagonal_.size(); ++j) {
    result.values[j] = std::max(result.values[j], 1e-16 * result.values.back());
    result.components[j] = start_norm_ * result.vectors(0, j);
  }
  system_.comm().broadcast(result.values);
  system_.comm().broadcast(result.components);
  return result;
}

}  // namespace lenstile
