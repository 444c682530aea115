#include "solve/held_occam.hpp"

#include <cmath>

#include "solve/lanczos.hpp"

namespace lenstile {

/// Between Ritz vectors, the derivative of the logarithm is its divided difference (Daleckii &
/// Krein 1965). That matrix is positive, and a few of its modes hold nearly all of it.
Matrix occam_vectors(System& system, const Quadrature& quadrature, int probe) {
  Lanczos lanczos(system, probe_vector(system.problem().unknown_ids, quadrature.seed, probe), true);
  if (!lanczos.extend(quadrature.steps)) {
    return {system.columns(), vectors_a_probe};
  }
  const Lanczos::Ritz ritz = lanczos.ritz();
  const std::size_t steps = ritz.values.size();
  Matrix differences(steps, steps);
  for (std::size_t j = 0; j < steps; ++j) {
    for (std::size_t i = 0; i < steps; ++i) {
      const double half = std::log(ritz.values[i] / ritz.values[j]) / 2;
      differences(i, j) =
          ritz.components[i] * ritz.components[j] * (half == 0 ? 1 : half / std::sinh(half));
    }
  }
  const Eigensystem modes = symmetric_eigensystem(std::move(differences));
  Matrix kept(steps, vectors_a_probe);
  for (std::size_t k = 0; k < std::min(steps, vectors_a_probe); ++k) {
    const std::size_t mode = steps - 1 - k;
    for (std::size_t i = 0; i < steps; ++i) {
      kept(i, k) =
          modes.vectors(i, mode) * std::sqrt(std::max(modes.values[mode], 0.0) / ritz.values[i]);
    }
  }
  Matrix mixture = product(ritz.vectors, kept);
  system.comm().broadcast(mixture.values);
  return system.columns() > 0 ? product(lanczos.basis(), mixture) : Matrix(0, vectors_a_probe);
}

double held_occam(System& moved, const Matrix& of_all_probes) {
  Vector image(moved.rows());
  double squares = 0;
  for (std::size_t k = 0; k < of_all_probes.columns; ++k) {
    moved.apply(of_all_probes.column(k), image);
    squares += dot(image, image);
  }
  return moved.comm().sum(squares) * vectors_a_probe / static_cast<double>(of_all_probes.columns) -
         moved.log_scaling();
}

double allowed_roughness(const Problem& problem) {
  return std::max(1.0, problem.unknown_count() / 10000);
}

}  // namespace lenstile
