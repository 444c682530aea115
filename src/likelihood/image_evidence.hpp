#pragma once

#include "lens/missing_mass.hpp"
#include "likelihood/linear_images.hpp"

namespace lenstile {

/// The prior variance of each of a domain's free axes. A flat one counts as a Gaussian.
Vector prior_variances(const Domain& domain);

/// The listed images' misses under the smooth lens, as a sum of Gaussian terms: their own errors,
/// the smooth lens's freedom, and each part of the missing mass. It holds to first order about one
/// lens, in which the sources and every unknown are marginalised.
class ImageEvidence {
 public:
  /// `whole` is the same scene with the missing mass as it stands. The basis may be null.
  ImageEvidence(const Scene& smooth, const Scene& whole, const Domain& domain, ConstValues point,
                const MissingMassBasis* basis);

  /// −2 ln Z but for a constant, if the images' own errors are `error_scale` times σ.
  double cost(double error_scale, const MissingMassBasis::Sizes& sizes) const;

  /// How an image is missed when it is predicted from all the others.
  struct LeftOut {
    /// In arcseconds.
    double miss;
    /// Against the error of that prediction, with two degrees of freedom.
    double chi2;
  };
  /// For each listed image. Empty where the others do not fix its source and its redshift.
  std::vector<std::optional<LeftOut>> left_out(double error_scale,
                                               const MissingMassBasis::Sizes& sizes) const;

 private:
  std::optional<Cholesky> covariance(double error_scale,
                                     const MissingMassBasis::Sizes& sizes) const;

  std::shared_ptr<const ImageSystems> listed_;
  LinearImages images_;
  Vector misses_;
  Matrix of_smooth_;
  /// At unit size.
  std::vector<Matrix> of_parts_;
};

}  // namespace lenstile
