#pragma once

#include "lenstile/core/error.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/solve/evidence.hpp"
#include "lenstile/solve/options.hpp"

namespace lenstile {

/// After iteration 1, 2, …; a figure that was not computed is empty.
struct History {
  Vector chi2;
  Vector solution_norm;
  Vector effective_dof;
  Vector gcv;
  /// ‖s − truth‖ / ‖truth‖
  Vector source_error;

  std::array<std::pair<const char*, const Vector*>, 5> columns() const {
    return {{{"chi2", &chi2},
             {"solution_norm", &solution_norm},
             {"effective_dof", &effective_dof},
             {"gcv", &gcv},
             {"source_error", &source_error}}};
  }
};

struct Inversion {
  Vector source;
  Vector source_sigma;
  /// (data − model) / σ, and the amplitudes of the nuisance columns in that model.
  Vector residual;
  Vector amplitudes;
  double chi2 = 0;
  int iterations = 0;
  std::optional<double> effective_dof;
  std::optional<double> lambda;
  /// Without the noise's normalisation.
  std::optional<Estimate> log_evidence;
  /// It ends at the iteration that was kept.
  History history;
  /// For the iterations, with the probes that a stopping rule needs.
  double seconds = 0;
  Tallies tallies{};
  Warnings warnings;
};

/// `truth`, if given, is this rank's part of the true source. Collective.
Inversion solve(const Problem& problem, const SolverOptions& options,
                std::optional<ConstValues> truth = {});

double direct_memory_bytes(double unknowns);
/// Refuses a source too large for Method::direct.
void check_direct_fits(double unknowns, const SolverOptions& options);

}  // namespace lenstile
