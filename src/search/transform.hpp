#pragma once

#include "search/modes.hpp"

namespace lenstile {

/// Stretches each axis of a box where the posterior is stiff along it, so that one stride suits a
/// Hamiltonian path everywhere. A cut radius, for one, matters greatly only while it is small.
class Transform {
 public:
  /// It changes nothing.
  Transform() = default;
  /// From samples, and the gradient of −2 log posterior at each.
  Transform(const SampleBox& box, const Points& places, const Matrix& gradients);

  Vector transformed(Vector place) const;
  Vector untransformed(Vector place) const;
  /// The log of d transformed / d place along each axis, and the derivative of that by the place.
  struct Stretch {
    Vector logs;
    Vector derivatives;
  };
  Stretch stretch_at(ConstValues place) const;
  /// To first order about its centre.
  Mode transformed(const Mode& mode) const;

 private:
  /// From here to the next, the stretch is exponential in the place.
  struct Knot {
    double place;
    double transformed;
    double log_stretch;
    double slope;
  };
  using Knots = std::vector<Knot>;
  static Knots knots_of(double low, double high, std::vector<std::pair<double, double>> samples);
  const Knot& knot_before(std::size_t axis, double value, double Knot::*member) const;

  std::vector<Knots> axes_;
};

}  // namespace lenstile
