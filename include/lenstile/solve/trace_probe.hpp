#pragma once

#include "lenstile/solve/solver.hpp"

namespace lenstile {

/// The effective degrees of freedom, tr ∂model/∂data, of any iterative solver. CGLS is not linear
/// in the data, so a second copy runs on data nudged by random signs, and the response is measured.
class TraceProbe {
 public:
  TraceProbe(System& system, std::unique_ptr<Stepper> copy, std::uint64_t seed, int probe);

  /// Brings the copy to `iteration`, where the solver itself gave `source`. Collective.
  double trace(int iteration, ConstValues source);

 private:
  System& system_;
  std::unique_ptr<Stepper> copy_;
  Vector back_projection_;
  int iteration_ = 0;
};

}  // namespace lenstile
