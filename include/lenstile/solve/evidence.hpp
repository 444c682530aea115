#pragma once

#include "lenstile/solve/system.hpp"

/// The Bayesian evidence of a regularised problem (Suyu et al. 2006), matrix-free:
///   −2 log E = χ² + λ‖H s‖² + log det(FᵀF + λHᵀH) − log det(λHᵀH) + the noise's normalisation.
/// Everything here is collective.
namespace lenstile {

struct Estimate {
  double value = 0;
  /// One standard error; NaN from a single probe.
  double error = 0;
};

/// The probes are fixed by the seed, so an estimate is a smooth function of the problem.
struct Quadrature {
  int probes = 1;
  /// Lanczos steps; zero goes on until they no longer matter.
  int steps = 0;
  std::uint64_t seed = 1;
};

/// The two log determinants, by stochastic Lanczos quadrature.
Estimate occam_penalty(System& system, const Quadrature& quadrature);

/// A λ of the right order, from the diagonals.
double lambda_guess(const Problem& problem);

struct EvidenceSearch {
  Quadrature quadrature;
  /// Treat the scale of the noise as unknown.
  bool free_noise = false;
  /// Of each solve, as for Descent::run, and of λ.
  double solve_tolerance = 1e-8;
  double precision = 0.02;
};

struct Evidence {
  double lambda = 0;
  /// χ² + λ‖H s‖² at its least.
  double cost = 0;
  Estimate occam;
  /// −2 log E, but for a constant.
  double score = 0;
};

/// What a least cost adds to −2 log E when the scale of the noise is unknown.
double free_noise_score(const Problem& problem, double cost);

Evidence evidence_at(const Problem& problem, double lambda, const EvidenceSearch& search);
Evidence maximise_evidence(const Problem& problem, double guess, const EvidenceSearch& search);

}  // namespace lenstile
