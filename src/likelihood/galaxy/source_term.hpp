#pragma once

#include "likelihood/galaxy/galaxy_pixels.hpp"
#include "likelihood/term.hpp"
#include "source/photometry.hpp"

namespace lenstile {

struct FittedSource {
  Brightness brightness;
  /// On the cutout's pixels, in the data's units.
  Vector arcs;
  /// How many of its unknowns the data settle.
  double unknowns = 0;
  /// What marginalising them adds to the term's value, to make −2 log evidence.
  double occam = 0;
  int iterations = 0;
  bool converged = true;
  /// Sources whose scatter about this one is its error under this lens.
  std::vector<Brightness> draws = {};
};

/// The pixels round one galaxy, under a source that needs no grid. Its calls are collective on
/// the pixels' crew.
class SourceTerm : public Term {
 public:
  explicit SourceTerm(std::shared_ptr<GalaxyPixels> pixels) : pixels_(std::move(pixels)) {}

  GalaxyPixels& pixels() const { return *pixels_; }
  virtual FittedSource source_at(ConstValues point) = 0;
  /// That source's brightness alone, which may be quicker.
  virtual Brightness brightness_at(ConstValues point) { return source_at(point).brightness; }
  /// The gradient of that source's `occam` along some of the scene's axes, with the light held.
  virtual Vector occam_gradient(ConstValues /*point*/, const std::vector<std::size_t>& axes) {
    return Vector(axes.size());
  }
  /// −2 log likelihood of independent pixels, normalised, with the source and the light
  /// marginalised.
  double marginal_cost(ConstValues point);

 private:
  std::shared_ptr<GalaxyPixels> pixels_;
};

/// The free axes that are the scene's own.
inline std::vector<std::size_t> own_axes(const Scene& scene, const Domain& domain) {
  std::vector<std::size_t> axes = domain.free_axes();
  std::erase_if(axes, [&](std::size_t axis) { return axis >= scene.parameters.free().size(); });
  return axes;
}

}  // namespace lenstile
