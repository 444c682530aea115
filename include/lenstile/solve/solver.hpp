#pragma once

#include <optional>

#include "lenstile/solve/system.hpp"

namespace lenstile {

/// What a solver shows after an iteration. `source` is valid until the system is next used.
struct Iterate {
  double chi2 = 0;
  ConstValues source;
  /// Falls to zero as the solver converges: ‖Aᵀr‖ over its first value, or the squared relative
  /// change in the source for solvers that minimise something else.
  double progress = 1;
  /// Only from a solver that chooses λ as it goes.
  std::optional<double> lambda = {};
  std::optional<double> effective_dof = {};
  /// If so, `chi2` is this rank's share, for the observer to sum along with its own figures.
  bool chi2_is_partial = false;
  /// The sums of the solver's gauge, if it carried them.
  ConstValues gauged = {};
};

/// Returns whether to go on.
using Observer = std::function<bool(const Iterate&)>;

/// Figures of this rank's part of a source, which an observer wants summed over the ranks.
using Gauge = std::function<Vector(ConstValues source)>;

/// An iterative solver, bound to a system. All calls are collective.
class Solver {
 public:
  virtual ~Solver() = default;
  /// Iterates until the observer says stop, or the solution is exact.
  virtual void solve(ConstValues data, const Observer& observer) = 0;
  /// Offers sums to carry in the solver's own reduction. It may decline.
  virtual void carry(const Gauge& /*gauge*/) {}
};

/// A solver whose caller can hold the loop, so that several can run side by side.
class Stepper : public Solver {
 public:
  virtual void start(ConstValues data) = 0;
  /// False if there is nothing left to do.
  virtual bool step() = 0;
  virtual Iterate iterate() = 0;

  void solve(ConstValues data, const Observer& observer) final {
    start(data);
    while (step() && observer(iterate())) {
    }
  }
};

}  // namespace lenstile
