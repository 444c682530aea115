#pragma once

#include "likelihood/galaxy/cutout.hpp"

/// All light that is not lensed: the galaxy's, its neighbours' and the sky's.
namespace lenstile {

/// In the grid's arcseconds. Its pixels are left out, and Gaussians take up its wings.
struct Neighbour {
  Point centre;
  double radius = 0;
};

struct LightTerms {
  /// Gaussians stand in for a Sérsic profile, which would bend to take in a ring.
  bool gaussians_only = false;
  /// Without the terms that mimic a change of shape, for fitting that shape.
  bool plain = false;
  std::vector<Neighbour> neighbours = {};
};

/// On the cutout's pixels, with the neighbours' last.
Matrix light_columns(const Cutout& cutout, ConstValues point, const LightTerms& terms);
void append_neighbour(Matrix& columns, const Cutout& cutout, const Neighbour& neighbour);
/// Whether a light has a shape that is left to us, and that its own terms cannot adjust.
bool has_rigid_light(const Scene& scene);

/// The pixels in units of their noise, less whatever the light's columns can take up.
class Foreground {
 public:
  Foreground(const Cutout& cutout, const Matrix& columns, Vector weights);

  const Vector& weights() const { return weights_; }
  const Vector& data() const { return data_; }
  /// Orthonormal.
  const Matrix& basis() const { return basis_; }

  Vector whitened(Vector pixels) const;
  Vector without_light(Vector white) const;
  Vector seen(Vector pixels) const { return without_light(whitened(std::move(pixels))); }
  /// Of the columns, for the light that best fits some pixels.
  Vector amplitudes(Vector pixels) const;

 private:
  Vector weights_;
  Matrix basis_;
  /// basis = whitened columns × mixture
  Matrix mixture_;
  Vector data_;
};

/// The sum of the columns, each times its amplitude.
Vector combination(const Matrix& columns, ConstValues amplitudes);

}  // namespace lenstile
