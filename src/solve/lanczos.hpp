#pragma once

#include "lenstile/solve/system.hpp"

namespace lenstile {

/// The Lanczos tridiagonalisation T of AᵀA from a starting vector v. Collective.
class Lanczos {
 public:
  /// With `keep_basis` the vectors are stored and kept orthogonal.
  Lanczos(System& system, Vector start, bool keep_basis);

  /// False if the Krylov space was exhausted before the first of the steps.
  bool extend(int count);
  int steps() const { return static_cast<int>(diagonal_.size()); }
  const Matrix& basis() const { return basis_; }

  /// The eigensystem of T, and the component of v along each of its vectors, so that
  /// vᵀ f(AᵀA) v ≈ Σ components² · f(values). All ranks have the root's values and components,
  /// which suit only the root's vectors.
  struct Ritz : Eigensystem {
    Vector components;

    template <class Function>
    double quadrature(Function f) const {
      double sum = 0;
      for (std::size_t j = 0; j < values.size(); ++j) {
        sum += components[j] * components[j] * f(values[j]);
      }
      return sum;
    }
  };
  Ritz ritz() const;

 private:
  bool step();

  System& system_;
  bool keep_basis_;
  Matrix basis_;
  Vector current_;
  Vector previous_;
  Vector next_;
  Vector product_;
  Vector diagonal_;
  Vector off_diagonal_;
  double start_norm_;
  /// Of `current_`, which is normalised when its step is taken.
  double norm_;
};

}  // namespace lenstile
