#pragma once

#include "lenstile/solve/system.hpp"

namespace lenstile {

/// The Lanczos tridiagonalisation T of AᵀA from a starting vector v. Collective.
class Lanczos {
 public:
  /// A solution needs an orthogonal basis. A function of AᵀA does not (Druskin et al. 1998).
  enum class Basis { dropped, kept, orthogonal };

  Lanczos(System& system, Vector start, Basis basis);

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
  Basis keeps_;
  Matrix basis_;
  Vector scaling_;
  /// The last two vectors, which are never normalised, and D times the last.
  Vector current_;
  Vector previous_;
  Vector source_;
  Vector product_;
  Vector diagonal_;
  Vector off_diagonal_;
  double start_norm_;
  double norm_;
  double previous_norm_ = 1;
};

}  // namespace lenstile
