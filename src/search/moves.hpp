#pragma once

#include "search/transform.hpp"

/// The ways in which a chain proposes its next place. Each is exact, however poor the modes are.
namespace lenstile {

struct Proposal {
  Vector place;
  /// The log of the chance of the way back, over that of the way there.
  double log_ratio = 0;
};

/// A draw from the modes, wherever the chain is.
Proposal independent_move(const Modes& modes, const Vector& from, RandomStream& stream);
/// A random step in the shape of the mode about it.
Proposal walking_move(const Modes& modes, const Vector& from, RandomStream& stream);
/// To the place that is to another mode as this is to its own. There must be several.
Proposal jumping_move(const Modes& modes, const Vector& from, RandomStream& stream);

struct Leapfrog {
  /// In σ.
  double stride = 0;
  int steps = 0;
  /// Of −2 log posterior, at a place. It may be rough, but must depend on the place alone.
  std::function<Vector(const Vector&)> gradient;
};
/// Hamiltonian Monte Carlo (Duane et al. 1987) in a transformed box, rebounding from its walls. The
/// modes are those of the transformed posterior.
Proposal hamiltonian_move(const SampleBox& box, const Transform& transform, const Modes& modes,
                          const Leapfrog& leapfrog, const Vector& from, RandomStream& stream);

/// A move made many times, and each time taken or not under `cost`, which is −2 log posterior. That
/// is reversible, so its end is always taken.
Proposal repeated_move(int times, const std::function<Proposal(const Vector&)>& move,
                       const std::function<double(const Vector&)>& cost, const Vector& from,
                       RandomStream& stream);

}  // namespace lenstile
