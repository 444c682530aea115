#pragma once

#include "data/cutout.hpp"
#include "parallel/crew.hpp"

/// All light that is not lensed: the galaxy's, its neighbours' and the sky's.
namespace lenstile {

/// In the grid's arcseconds. Its pixels are left out, and Gaussians take up its wings.
struct Neighbour {
  Point centre;
  double radius = 0;
};

struct LightTerms {
  /// Gaussians stand in for a Sérsic profile, which would bend to take in a ring, and none is too
  /// narrow for the rays.
  bool gaussians_only = false;
  /// Without the terms that mimic a change of shape, for fitting that shape.
  bool plain = false;
  std::vector<Neighbour> neighbours = {};
  /// In a field: as in `BandNoise`.
  Vector point_moves = {};
};

/// On the cutout's pixels, with the neighbours' last.
Matrix light_columns(const Cutout& cutout, ConstValues point, const LightTerms& terms,
                     const Crew& crew = Crew());
void append_neighbour(Matrix& columns, const Cutout& cutout, const Neighbour& neighbour);
/// Whether a light has a shape that is left to us, and that its own terms cannot adjust.
bool has_rigid_light(const Scene& scene);

}  // namespace lenstile
