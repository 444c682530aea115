#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "lenstile/solve/regulariser.hpp"

namespace lenstile {

enum class Method { cgls, lsqr, sd, landweber, richardson_lucy, hybrid, direct };
enum class Stop { fixed, gcv, lcurve, discrepancy, converged };

struct SolverOptions {
  Method method = Method::cgls;
  Stop stop = Stop::gcv;
  /// The most; exactly this many with Stop::fixed.
  int iterations = 1000;
  /// On Iterate::progress, for Stop::converged.
  double tolerance = 1e-7;
  Regularisation regularisation = Regularisation::none;
  /// Empty: maximise the evidence.
  std::optional<double> lambda = {};
  /// For the effective degrees of freedom; zero leaves them out.
  int probes = 1;

  int evidence_probes = 8;
  std::uint64_t seed = 1;
  /// Noise realisations for the source's uncertainty; zero asks for none.
  int uncertainty_samples = 0;
  /// For Richardson–Lucy, in units of σ. Empty: enough to lift every pixel above zero.
  std::optional<double> background = {};
  /// What Method::direct may take on each rank.
  double memory_bytes = 4e9;
  /// Whether `stop_requested` ends the solve with a Stopped.
  bool interruptible = false;
  /// Conjugate gradients that keep every unknown at or above zero take the place of cgls or lsqr.
  bool non_negative = false;
};

/// Starts PETSc with its own command-line options, once; it ends at exit. Collective on the world.
void start_petsc(const std::vector<std::string>& arguments = {});
std::string petsc_version();

}  // namespace lenstile
