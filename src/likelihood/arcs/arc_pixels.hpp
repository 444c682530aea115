#pragma once

#include "likelihood/arcs/local_light.hpp"
#include "likelihood/arcs/sheet.hpp"

namespace lenstile {

/// Some pixels of a sheet, with all that does not depend on the lens. A vector of `rows()` has one
/// for each pixel, in units of its σ, and then those of the light's prior.
class ArcPixels {
 public:
  /// Takes those of `candidates` that are used. The light has its shape at `point`.
  ArcPixels(const Scene& scene, const Sheet& sheet, std::vector<PixelIndex> candidates,
            ConstValues point);

  std::size_t count() const { return weights_.size(); }
  std::size_t rows() const { return count() + light_.size(); }
  const SparseBlur& blur() const { return blur_; }
  const LocalLight& light() const { return light_; }
  const Vector& weights() const { return weights_; }
  /// Over the pixels alone.
  const Vector& data() const { return data_; }
  double typical_sigma() const { return typical_sigma_; }

  /// A sky over the blur's inputs as the pixels see it, with or without the best light taken out.
  Vector observe(ConstValues sky) const;
  Vector without_light(Vector pixels) const;
  /// The adjoint of both, for a vector that has had its light taken out.
  Vector back_project(ConstValues residual) const;

  /// The factor by which the correlations of a residual weaken the data.
  double correlation_of(ConstValues residual) const;

 private:
  struct Sample;
  ArcPixels(const Scene& scene, const Sheet& sheet, const std::vector<Sample>& samples,
            ConstValues point);
  static std::vector<Sample> read(const Sheet& sheet, std::vector<PixelIndex> pixels);
  static SparseBlur blur_of(const Scene& scene, const Sheet& sheet,
                            const std::vector<Sample>& samples);
  Vector in_blur_order(const std::vector<Sample>& samples, double Sample::*field) const;

  SparseBlur blur_;
  Vector weights_;
  Vector data_;
  double typical_sigma_;
  LocalLight light_;
};

}  // namespace lenstile
