#pragma once

#include <cmath>

#include "lenstile/core/image.hpp"
#include "lenstile/core/linear_operator.hpp"
#include "lenstile/core/random.hpp"

namespace lenstile {

/// One coordinate of the unit cube that searches work in.
struct Axis {
  bool periodic = false;
  /// A Gaussian prior; an infinite width makes it flat.
  double mean = 0.5;
  double width = HUGE_VAL;
  /// A frozen axis stays at its mean.
  bool frozen = false;
  /// Under one if the axis spans several turns that are all alike.
  double period = 1;
};

/// Two axes that hold an ellipse: its axis ratio q, from `low` to `high`, and its angle over half a
/// turn. Degeneracies that curl round q = 1 are nearly straight in the ellipticity vector.
struct EllipseAxes {
  std::size_t ratio;
  std::size_t angle;
  double low;
  double high;
};

using Points = std::vector<Vector>;
/// In units of χ², that is −2 log likelihood. It must depend on its point alone.
using Cost = std::function<double(ConstValues)>;

struct Candidate {
  Vector point;
  double value = HUGE_VAL;
};

struct Domain {
  std::vector<Axis> axes;
  std::vector<EllipseAxes> ellipses = {};

  std::size_t size() const { return axes.size(); }
  std::vector<std::size_t> free_axes() const;
  /// The same, with all axes but those flagged frozen at `point`.
  Domain only(const std::vector<bool>& free, ConstValues point) const;
  Vector centre() const;

  /// Wraps or clamps a point into the cube.
  void confine(Values point) const;
  /// Where `length` of a step ends, in the cube. It keeps each ellipticity vector on a line.
  Vector advance(ConstValues point, ConstValues step, double length = 1) const;
  /// The step that advances from one point to the other.
  Vector step_between(ConstValues from, ConstValues to) const;
  /// Whether a step can pass the top of this axis, which is a circle, and come out turned.
  bool is_open_above(std::size_t axis) const;
  /// to − from along one axis, the short way round.
  double offset(std::size_t axis, double from, double to) const;
  /// The largest offset.
  double distance(ConstValues a, ConstValues b) const;
  /// −2 log prior
  double prior_cost(ConstValues point) const;
  Vector draw(const Random& random, std::uint64_t index) const;
};

}  // namespace lenstile
