#pragma once

#include <array>
#include <complex>

#include "lens/derivatives.hpp"

/// The ways in which a galaxy's mass departs from an ellipse, as its isophotes do. A multipole of
/// order m moves each contour of an isothermal ellipsoid out by the share a cos mφ + b sin mφ,
/// where φ is the ellipse's eccentric anomaly. Order 1 makes it lopsided, and order 4 boxy or
/// discy.
namespace lenstile {

inline constexpr std::array multipole_orders{1, 3, 4};

struct GalaxyShape {
  Point centre;
  double einstein_radius;
  double q;
  /// In radians.
  double angle;
  /// Of the prior on a and b, for each order.
  std::array<double, multipole_orders.size()> widths;
};

class Multipoles {
 public:
  static constexpr std::size_t count = 2 * multipole_orders.size();

  /// The amplitudes are a and b of each order in turn.
  Multipoles(const GalaxyShape& shape, ConstValues amplitudes);

  void operator()(ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) const;
  /// With no derivatives by parameters.
  void add_derivatives(ConstValues x, ConstValues y, const Derivatives& derivatives) const;
  void add_potential(ConstValues x, ConstValues y, Values potential) const;

 private:
  template <class Number>
  std::array<Number, 2> deflection(const Number& x, const Number& y) const;

  GalaxyShape shape_;
  /// Of f, from the highest power down.
  std::vector<std::complex<double>> series_;
  std::complex<double> dipole_;
};

}  // namespace lenstile
