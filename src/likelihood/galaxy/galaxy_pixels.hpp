#pragma once

#include <memory>

#include "likelihood/galaxy/foreground.hpp"

namespace lenstile {

/// A pixel counts as if its variance were correlation × (variance σ² + (light_share × light)²).
struct GalaxyNoise {
  double variance = 1;
  double light_share = 0;
  double correlation = 1;
};

/// The noise under which a residual is likeliest. `fitted` is the number of unknowns behind it.
GalaxyNoise measure_noise(const Cutout& cutout, ConstValues weights, ConstValues residual,
                          ConstValues light, double fitted);

/// A cutout with its light and its noise: all that a source is compared with.
class GalaxyPixels {
 public:
  /// The light keeps the shape that it has at `point`, unless `light_moves`.
  GalaxyPixels(std::shared_ptr<const Cutout> cutout, ConstValues point, LightTerms terms,
               bool light_moves);

  const Cutout& cutout() const { return *cutout_; }
  const Scene& scene() const { return cutout_->scene(); }
  const std::vector<Neighbour>& neighbours() const { return terms_.neighbours; }
  /// The user's 1/σ, and zero on the neighbours.
  Vector unmasked_weights() const;

  void add(const Neighbour& neighbour);
  /// `light` is the galaxy's brightness in each pixel.
  void set_noise(const GalaxyNoise& noise, ConstValues light);

  /// It lasts until the next call.
  const Foreground& at(ConstValues point);
  /// Of the light's columns, for the best fit to the data less some arcs, and that light itself.
  Vector light_amplitudes(ConstValues point, ConstValues arcs);
  Vector light_beside(ConstValues point, ConstValues arcs);
  /// The derivative of that light by an axis, with its amplitudes held.
  Vector light_change(ConstValues point, ConstValues arcs, std::size_t axis);
  bool moves_light(std::size_t axis) const {
    return axis < moves_light_.size() && moves_light_[axis];
  }

 private:
  std::shared_ptr<const Cutout> cutout_;
  LightTerms terms_;
  std::vector<bool> moves_light_;
  Vector point_;
  Matrix columns_;
  Vector weights_;
  std::optional<Foreground> foreground_;
};

}  // namespace lenstile
