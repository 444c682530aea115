#include "light/clump.hpp"

#include <numbers>

#include "core/points.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

/// The series of Ciotti & Bertin (1999).
double sersic_b(double n) { return 2 * n - 1.0 / 3 + 4 / (405 * n) + 46 / (25515 * n * n); }

/// Makes the contours circles, and shrinks areas by 1 − e².
Point squeezed(Point d, Point e) {
  return {(1 - e.x) * d.x - e.y * d.y, (1 + e.x) * d.y - e.y * d.x};
}

/// In units of the radius. The last is that of the centre.
Vector squared_radii(const Clump& clump, std::span<const Point> at) {
  const double precision = 1 / (clump.radius * clump.radius);
  const double stretch = precision / (1 - square(clump.ellipticity));
  const double core = clump.core * clump.core * precision + 1e-12;
  Vector squares(at.size() + 1, core);
  for (std::size_t i = 0; i < at.size(); ++i) {
    squares[i] += stretch * square(squeezed(at[i] - clump.centre, clump.ellipticity));
  }
  return squares;
}

}  // namespace

double Clump::flux() const {
  const double twice = 2 * index;
  return std::numbers::pi * radius * radius * std::tgamma(twice + 1) /
         std::pow(twice - 1.0 / 3, twice);
}

double Clump::round_distance(Point at) const {
  return std::sqrt(square(squeezed(at - centre, ellipticity)) / (1 - square(ellipticity)));
}

bool Clump::holds(Point at, double margin) const {
  const double e = length(ellipticity);
  return round_distance(at) < radius + margin * std::sqrt((1 + e) / (1 - e));
}

Point Clump::from_round(Point offset) const {
  return centre + (1 / std::sqrt(1 - square(ellipticity))) * squeezed(offset, -1 * ellipticity);
}

Clump Clump::mapped(const Affine& map) const {
  const Point a = map.linear(from_round({1, 0}) - centre);
  const Point b = map.linear(from_round({0, 1}) - centre);
  const Point stretch{a.x * a.x + b.x * b.x - a.y * a.y - b.y * b.y, 2 * (a.x * a.y + b.x * b.y)};
  const double area = std::abs(map.linear.determinant());
  return {map(centre), radius * std::sqrt(area), (1 / (square(a) + square(b) + 2 * area)) * stretch,
          index, core * std::sqrt(area)};
}

Vector Clump::log_brightness(std::span<const Point> at) const {
  Vector values = squared_radii(*this, at);
  vector_math::pow(values, 0.5 / index);
  const double b = sersic_b(index);
  const double middle = values.back();
  values.pop_back();
  for (double& value : values) {
    value = b * (middle - value);
  }
  return values;
}

Vector Clump::brightness(std::span<const Point> at) const {
  Vector values = log_brightness(at);
  vector_math::exp(values);
  return values;
}

Matrix Clump::log_derivatives(std::span<const Point> at) const {
  const Vector squares = squared_radii(*this, at);
  Vector logs = squares;
  vector_math::log(logs);
  Vector powers = logs;
  scale(powers, 0.5 / index);
  vector_math::exp(powers);

  const double b = sersic_b(index);
  const double b_slope = (sersic_b(index + 1e-5) - sersic_b(index - 1e-5)) / 2e-5;
  const double area = 1 - square(ellipticity);
  const auto by_index = [&](std::size_t i) {
    return powers[i] * (b * logs[i] / (2 * index * index) - b_slope);
  };
  Matrix derivatives(at.size(), parameters);
  for (std::size_t i = 0; i < at.size(); ++i) {
    const Point d = at[i] - centre;
    const Point s = squeezed(d, ellipticity);
    const double fall = b * powers[i] / (index * squares[i] * area * radius * radius);
    const Point inwards = squeezed(s, ellipticity);
    derivatives(i, 0) = fall * inwards.x;
    derivatives(i, 1) = fall * inwards.y;
    derivatives(i, 2) = b * (powers[i] - powers.back()) / index;
    derivatives(i, 3) = fall * (s.x * d.x - s.y * d.y - square(s) * ellipticity.x / area);
    derivatives(i, 4) = fall * (s.x * d.y + s.y * d.x - square(s) * ellipticity.y / area);
    derivatives(i, 5) = by_index(i) - by_index(at.size());
  }
  return derivatives;
}

}  // namespace lenstile
