#pragma once

#include "lenstile/model/scene.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

/// A shallower power law acts as a sheet of mass, and shrinks the shear that the images need, with
/// its errors, by slope − 1. The posterior's peak then lies where its volume is least, and a loose
/// slope runs shallow. This term is the log of that volume, so the peak with it is that of the
/// slope's own posterior. A sampler needs none.
class SlopeVolume : public Term {
 public:
  /// The scene must outlive it. It is zero unless the main lens has a free slope, and the domain
  /// frees a shear or an ellipse.
  SlopeVolume(const Scene& scene, const Domain& domain);

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;

 private:
  const FreeParameter* slope_ = nullptr;
  std::size_t axis_ = 0;
  /// How many components of the quadrupole are free.
  double components_ = 0;
};

}  // namespace lenstile
