#pragma once

#include <optional>

#include "lenstile/search/global_search.hpp"
#include "lenstile/solve/regulariser.hpp"

namespace lenstile {

/// What a lens is judged by, each in units of χ² with the noise's scale measured from the data.
enum class Objective {
  /// χ² after a fixed number of CGLS iterations.
  chi2,
  /// The same, corrected for the degrees of freedom that the source used.
  gcv,
  /// χ² + λ‖H s‖² at the regularised solution.
  penalised,
  /// That, with the log determinants: −2 log evidence.
  evidence
};

struct SearchOptions {
  GlobalOptions global;
  Objective objective = Objective::evidence;
  /// For `chi2` and `gcv`.
  int iterations = 20;
  /// For the determinants of `evidence`. Empty: 6 under an envelope, else 2.
  std::optional<int> probes;
  Regularisation regularisation = Regularisation::curvature;
  /// Empty: from the evidence.
  std::optional<double> lambda;
  bool coarse_to_fine = true;
  bool polish = true;
  /// Empty: yes.
  std::optional<bool> follow_valley;
  /// The steepness of the source prior's envelope in the last stages; zero for none. Empty: from
  /// the evidence, unless `lambda` is given.
  std::optional<double> envelope;
  /// What acts under an envelope, in place of `regularisation`.
  Regularisation enveloped_regularisation = Regularisation::gradient;
  /// Whether a cluster may have mass that its lenses lack.
  bool missing_mass = true;
};

}  // namespace lenstile
