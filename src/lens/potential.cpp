#include "lens/potential.hpp"

#include "lenstile/core/dense.hpp"

namespace lenstile {

void add_potential(const MassModel& model, const Arguments& arguments, double distance_ratio,
                   ConstValues x, ConstValues y, Values potential) {
  if (model.potential) {
    return model.potential(arguments, distance_ratio, x, y, potential);
  }
  // A map has a kink at each pixel, so many plain steps serve better than a high order.
  constexpr int steps = 4096;
  const Deflector lens = model.make(arguments, distance_ratio);
  const Frame centre = arguments.contains("x") ? Frame::of(arguments) : Frame();
  for (std::size_t i = 0; i < x.size(); ++i) {
    Vector along_x;
    Vector along_y;
    for (int k = 0; k < steps; ++k) {
      along_x.push_back(std::lerp(centre.x, x[i], (k + 0.5) / steps));
      along_y.push_back(std::lerp(centre.y, y[i], (k + 0.5) / steps));
    }
    Vector alpha_x(steps);
    Vector alpha_y(steps);
    lens(along_x, along_y, alpha_x, alpha_y);
    potential[i] += dot(alpha_x, Vector(steps, (x[i] - centre.x) / steps)) +
                    dot(alpha_y, Vector(steps, (y[i] - centre.y) / steps));
  }
}

MassModel with_potential(MassModel model, PotentialFormula formula) {
  model.potential = [make = model.make, formula = std::move(formula)](
                        const Arguments& arguments, double distance_ratio, ConstValues x,
                        ConstValues y, Values potential) {
    Vector alpha_x(x.size());
    Vector alpha_y(x.size());
    make(arguments, distance_ratio)(x, y, alpha_x, alpha_y);
    const Frame frame = Frame::of(arguments);
    for (std::size_t i = 0; i < x.size(); ++i) {
      potential[i] += formula(arguments, distance_ratio, frame.u(x[i], y[i]), frame.v(x[i], y[i]),
                              (x[i] - frame.x) * alpha_x[i] + (y[i] - frame.y) * alpha_y[i]);
    }
  };
  return model;
}

double potential_of_core(double q, double core, double u, double v) {
  if (core < 1e-12) {
    return 0;
  }
  // As a rise over the centre's value, which keeps its digits in a very wide core.
  const double radius = q * q * u * u + v * v;
  const double rise = radius / (std::sqrt(q * q * core * core + radius) + q * core);
  const double central = (1 + q) * core;
  return std::sqrt(q) * core / 2 *
         std::log1p((rise * (rise + 2 * central) + (1 - q * q) * u * u) / (central * central));
}

/// A dPIE is the difference of two such ellipsoids, with radii along the mean of its axes.
double potential_of_radii(double b, double ellipticity, double core, double cut, double u,
                          double v) {
  const double q = std::sqrt((1 - ellipticity) / (1 + ellipticity));
  const auto of = [&](double radius) { return potential_of_core(q, 2 * radius / (1 + q), u, v); };
  return b * cut / (cut - core) * 2 * std::sqrt(q) / (1 + q) * (of(core) - of(cut));
}

}  // namespace lenstile
