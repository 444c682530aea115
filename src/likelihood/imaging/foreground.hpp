#pragma once

#include "core/dense_blocks.hpp"
#include "light/light_columns.hpp"
#include "light/local_light.hpp"

namespace lenstile {

/// The pixels in units of their noise, with the light marginalised: the amplitudes of its columns
/// are free, and those of its harmonics have a prior of unit σ.
class Foreground {
 public:
  /// Collective. All ranks get the same basis.
  Foreground(const Cutout& cutout, const Matrix& columns, Matrix harmonics, Whitener noise,
             const Crew& crew = Crew());
  /// For a field, whose light is sparse. What it sees has some further rows, for that light's
  /// prior. All calls are then collective on the cutout's ranks.
  Foreground(const Cutout& cutout, std::shared_ptr<const LightStamps> stamps, Whitener noise,
             double smooth_width);

  const Whitener& noise() const { return *noise_; }
  const Vector& weights() const { return noise_->weights(); }
  /// As they are seen.
  const Vector& data() const { return data_; }
  void set_data(Vector pixels) { data_ = seen(std::move(pixels)); }
  /// B, such that χ² = ‖white‖² − ‖Bᵀ white‖², and the number of unknowns that it stands for.
  const Matrix& basis() const { return basis_; }
  double unknowns() const {
    return local_ ? local_->unknowns() : dot(basis_.values, basis_.values);
  }
  /// Null unless it is a field's.
  const LocalLight* local() const { return local_.get(); }

  /// What marginalising the light adds to χ². A free amplitude's prior is worth one pixel.
  double occam() const { return occam_; }

  Vector whitened(Vector pixels) const;
  /// Its squared norm is χ².
  Vector seen(Vector pixels) const;
  /// Its adjoint, for what it has seen.
  Vector pulled(Vector seen) const;
  /// The same for each column.
  Matrix seen(Matrix pixels) const;
  /// Of the dense light alone. It is symmetric, so a second use gives the gradient.
  Vector without_light(Vector white) const;
  Matrix without_light(Matrix white) const;

  /// The light that best fits some pixels.
  struct Light {
    Vector amplitudes;
    Vector harmonic_amplitudes;
    /// What those add to each pixel, or all of a field's light.
    Vector harmonics;
  };
  Light light_of(Vector pixels) const;
  /// For each harmonic, from zero to one.
  const Vector& harmonics_settled() const { return settled_; }

 private:
  void add_harmonics(const Crew& crew);

  std::shared_ptr<const Whitener> noise_;
  std::shared_ptr<const LocalLight> local_;
  Matrix basis_;
  /// How much of its projection on each column of the basis a vector loses.
  Vector losses_;
  /// From the projections on the basis: the first ones to amplitudes, and the rest to harmonics'.
  Matrix mixture_;
  Matrix harmonic_mixture_;
  Matrix harmonics_;
  Vector settled_;
  Vector data_;
  double occam_;
};

}  // namespace lenstile
