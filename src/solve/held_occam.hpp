#pragma once

#include <utility>

#include "lenstile/solve/evidence.hpp"

/// The gradient of `occam_penalty`, with no Lanczos steps but those at one problem. Collective.
namespace lenstile {

/// So many vectors stand for each probe.
inline constexpr std::size_t vectors_a_probe = 5;

/// Vectors v such that Σ ‖A v‖² changes with A as the probe's zᵀ log(AᵀA) z does.
Matrix occam_vectors(System& system, const Quadrature& quadrature, int probe);

/// `occam_penalty` at a set number of steps, and every probe's vectors from those same steps.
std::pair<double, Matrix> occam_and_vectors(System& system, const Quadrature& quadrature);

/// The penalty, given the log determinant of AᵀA.
double occam_of(const System& system, double log_determinant);

/// For a system near that of the vectors. It differs from the penalty by a constant, to first
/// order.
double held_occam(System& moved, const Matrix& of_all_probes);

/// A problem of very many unknowns has an evidence so uncertain that its solves can be so many
/// times as rough.
double allowed_roughness(const Problem& problem);

/// With no set number of steps, a probe ends once more of them change it by less than this.
double quadrature_tolerance(const Problem& problem);

}  // namespace lenstile
