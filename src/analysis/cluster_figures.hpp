#pragma once

#include "analysis/lens_draws.hpp"
#include "likelihood/image_evidence.hpp"

/// What is measured of a lens that was fitted to listed images.
namespace lenstile {

/// How well each listed image is predicted from the others.
struct LeftOutFigures {
  /// In the order of the list.
  std::vector<std::optional<ImageEvidence::LeftOut>> images;
  /// Of those that can be predicted: their number, the median miss, and the shares that lie within
  /// the ellipses that should hold 68% and 95%.
  double count = 0;
  double median = std::nan("");
  double within_68 = std::nan("");
  double within_95 = std::nan("");
};
LeftOutFigures measure_left_out(const Scene& scene, const FitState& state);

/// The projected mass within circles.
struct MassProfile {
  Point centre;
  /// In arcseconds.
  Vector radii;
  /// In solar masses. The errors are NaN with no draws.
  Vector masses = {};
  Vector errors = {};
};
/// The scene must have its planes. With several, it is the mass in the main plane that would bend
/// the reference source's rays as much.
MassProfile measure_mass_profile(const Scene& scene, ConstValues point, const LensDraws& draws);

}  // namespace lenstile
