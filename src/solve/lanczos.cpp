#include "solve/lanczos.hpp"

#include <array>
#include <cmath>
#include <utility>

#include "core/vectorised.hpp"

namespace lenstile {
namespace {

/// Replaces `previous` by a sum of D product, `current` and itself, and `source` by D times that.
/// Returns the sum's square.
LENSTILE_KERNEL double recur(std::array<double, 3> shares, ConstValues scaling, ConstValues product,
                             ConstValues current, Values previous, Values source) {
  double square = 0;
#pragma omp simd reduction(+ : square)
  for (std::size_t i = 0; i < current.size(); ++i) {
    const double next =
        shares[0] * scaling[i] * product[i] + shares[1] * current[i] + shares[2] * previous[i];
    previous[i] = next;
    source[i] = scaling[i] * next;
    square += next * next;
  }
  return square;
}

}  // namespace

Lanczos::Lanczos(System& system, Vector start, Basis basis)
    : system_(system),
      keeps_(basis),
      scaling_(system.scaling()),
      current_(std::move(start)),
      previous_(current_.size()),
      source_(current_.size()),
      product_(current_.size()),
      start_norm_(std::sqrt(system.comm().dot(current_, current_))),
      norm_(start_norm_) {
  multiply_each(current_, scaling_, source_);
}

bool Lanczos::step() {
  const Communicator& comm = system_.comm();
  if (!(norm_ > (diagonal_.empty() ? 0 : 1e-13 * diagonal_.front()))) {
    return false;
  }
  diagonal_.push_back(comm.sum(system_.normal_product(source_, product_)) / (norm_ * norm_));
  if (keeps_ != Basis::dropped) {
    basis_.append_column(current_);
    scale(basis_.column(basis_.columns - 1), 1 / norm_);
  }
  const std::array shares{1 / norm_, -diagonal_.back() / norm_, -norm_ / previous_norm_};
  double square =
      vectorised([&] { return recur(shares, scaling_, product_, current_, previous_, source_); });
  std::swap(previous_, current_);
  if (keeps_ == Basis::orthogonal) {
    Vector overlaps(basis_.columns);
    transposed_product(basis_, current_, overlaps);
    comm.sum(overlaps);
    add_product(current_, -1, basis_, overlaps);
    multiply_each(current_, scaling_, source_);
    square = dot(current_, current_);
  }
  previous_norm_ = std::exchange(norm_, std::sqrt(comm.sum(square)));
  off_diagonal_.push_back(norm_);
  return true;
}

bool Lanczos::extend(int count) {
  if (keeps_ == Basis::kept) {
    basis_.values.reserve((steps() + count) * current_.size());
  }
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
