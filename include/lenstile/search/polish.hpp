#pragma once

#include "lenstile/search/evaluator.hpp"

namespace lenstile {

/// cost(point + d) ≈ value + gradient·d + dᵀ curvature d, over some axes of the cube.
struct Quadratic {
  double value = 0;
  Vector gradient;
  Matrix curvature;
};

/// The point at a share of a straight step.
using Path = std::function<Vector(double)>;

struct SmoothCost {
  Cost value;
  /// Collective on the whole pool. The curvature need only be positive semi-definite.
  std::function<Quadratic(TaskPool&, const Domain&, ConstValues point)> linearise;
  /// The same with no curvature, if that can be had for the price of a few values. Collective as
  /// `value` is.
  std::function<Quadratic(const Domain&, ConstValues point)> differentiate = {};
  /// A still quicker one, which has only to steer a sampler.
  std::function<Quadratic(const Domain&, ConstValues point)> differentiate_roughly = {};
  /// Tells a group of ranks which values come next, so that it may share them out. It changes no
  /// value. Collective as `value` is.
  std::function<void(const Points&)> expect = {};
  /// Each value keeps many ranks busy, so none is asked for on the chance that it helps.
  bool is_expensive = false;
  /// Where a step should end, if it is known how the cost's valley bends.
  std::function<Vector(const Path&)> bent = {};
};

struct Optimum : Candidate {
  /// Over all axes of the cube, and zero for the frozen ones.
  Matrix covariance;
};

/// Levenberg–Marquardt within the cube, until a step gains less than `tolerance`. With no steps
/// allowed it only measures the covariance. Collective.
Optimum polish(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost, Vector start,
               int most_steps, double tolerance);

/// Gauss–Newton overstates the curvature along a degeneracy, and cannot see it bend. This walks the
/// main one both ways, moves to a lower point if there is one, and widens the covariance to the
/// valley that it found. Collective.
Optimum follow_valley(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                      const Optimum& start);

}  // namespace lenstile
