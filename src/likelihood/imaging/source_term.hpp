#pragma once

#include "light/photometry.hpp"
#include "likelihood/imaging/band_pixels.hpp"
#include "likelihood/imaging/source_lens.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

/// One source's light in its plane.
struct SourceLight {
  Brightness brightness;
  /// Sources whose scatter about it is its error under this lens.
  std::vector<Brightness> draws = {};
  /// In a field: the flux of its images on the fitted pixels, and then that of each draw's.
  Vector lensed_fluxes = {};
  /// In a field: where the centre of its outline now lies.
  Point centre = {};
};

struct FittedSource {
  std::vector<SourceLight> lights;
  /// On the cutout's pixels, in the data's units.
  Vector arcs;
  /// How many of its unknowns the data settle.
  double unknowns = 0;
  /// What marginalising them adds to the term's value, to make −2 log evidence.
  double occam = 0;
  int iterations = 0;
  bool converged = true;
};

/// One band's pixels, under sources that need no grid. Its calls are collective on their ranks.
class SourceTerm : public Term {
 public:
  explicit SourceTerm(std::shared_ptr<BandPixels> pixels) : pixels_(std::move(pixels)) {}

  BandPixels& pixels() const { return *pixels_; }
  virtual FittedSource source_at(ConstValues point) = 0;
  /// Each source's brightness alone, which may be quicker.
  virtual std::vector<Brightness> brightness_at(ConstValues point) {
    return {source_at(point).lights.front().brightness};
  }
  /// The gradient of that source's `occam` along some of the scene's axes, with the light held.
  virtual Vector occam_gradient(ConstValues /*point*/, const std::vector<std::size_t>& axes) {
    return Vector(axes.size());
  }
  /// −2 log likelihood of the pixels, normalised, with the source and the light marginalised.
  double marginal_cost(ConstValues point);

 private:
  std::shared_ptr<BandPixels> pixels_;
};

}  // namespace lenstile
