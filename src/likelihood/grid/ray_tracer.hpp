#pragma once

#include "lenstile/lens/lens_operator.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// Traces one rank's pixels through a scene's lens. Components with nothing free are traced once.
class RayTracer {
 public:
  RayTracer(const Scene& scene, const Grid& grid, Rect pixels, int supersample);

  void trace(ConstValues point);
  /// The rays of the last lens traced, at one of the scene's sources. They are valid until the next
  /// call.
  const Rays& rays(std::size_t source);
  const Rays& unlensed() const { return positions_; }

 private:
  struct Varying {
    const LensComponent* component;
    /// For a component with an amplitude: its deflection at unit amplitude, and for which shape.
    Arguments shape;
    Rays unit;
  };

  void add_varying(Varying& varying, ConstValues point);

  const Scene& scene_;
  std::optional<Vector> traced_;
  Rays positions_;
  Rays constant_;
  Rays deflections_;
  Rays landings_;
  std::vector<Varying> varying_;
};

}  // namespace lenstile
