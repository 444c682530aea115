#include "solve/held_occam.hpp"

#include <cmath>

#include "solve/lanczos.hpp"

namespace lenstile {
namespace {

/// A probe's log determinant and its vectors. Between Ritz vectors, the derivative of the logarithm
/// is its divided difference (Daleckii & Krein 1965). That matrix is positive, and a few of its
/// modes hold nearly all of it.
std::pair<double, Matrix> probed(System& system, const Quadrature& quadrature, int probe) {
  Lanczos lanczos(system, probe_vector(system.problem().unknown_ids, quadrature.seed, probe),
                  Lanczos::Basis::kept);
  if (!lanczos.extend(quadrature.steps)) {
    return {0, Matrix(system.columns(), vectors_a_probe)};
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
  return {ritz.quadrature([](double mu) { return std::log(mu); }),
          system.columns() > 0 ? product(lanczos.basis(), mixture) : Matrix(0, vectors_a_probe)};
}

}  // namespace

Matrix occam_vectors(System& system, const Quadrature& quadrature, int probe) {
  return probed(system, quadrature, probe).second;
}

std::pair<double, Matrix> occam_and_vectors(System& system, const Quadrature& quadrature) {
  double sum = 0;
  Matrix vectors(system.columns(), 0);
  for (int probe = 0; probe < quadrature.probes; ++probe) {
    const auto [log_determinant, own] = probed(system, quadrature, probe);
    sum += log_determinant;
    for (std::size_t k = 0; k < own.columns; ++k) {
      vectors.append_column(own.column(k));
    }
  }
  return {occam_of(system, sum / quadrature.probes), std::move(vectors)};
}

double occam_of(const System& system, double log_determinant) {
  const Problem& problem = system.problem();
  const double prior =
      problem.unknown_count() * std::log(system.lambda()) + problem.regulariser->log_determinant();
  return log_determinant - system.log_scaling() - prior;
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

double quadrature_tolerance(const Problem& problem) {
  return 0.005 * std::sqrt(problem.unknown_count()) * allowed_roughness(problem);
}

}  // namespace lenstile
