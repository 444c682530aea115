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

}  // namespace lenstile
