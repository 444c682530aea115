#pragma once

#include "light/clump.hpp"
#include "light/spline_tree.hpp"
#include "parallel/crew.hpp"

namespace lenstile {

/// A sum of clumps.
struct SmoothSource {
  std::vector<Clump> clumps;
  Vector amplitudes;

  Vector brightness(std::span<const Point> at) const;
  /// With a faint, wide clump beneath the others, so that light can be found beyond them.
  SmoothSource with_halo() const;
  /// One exponential with the flux, the centre and the second moments of them all.
};

/// The mean of the prior below, at each node.
Vector log_mean(const SplineTree& tree, const SmoothSource& smooth);

/// The log of a source's brightness at a tree's nodes is a Gaussian process about that of a smooth
/// source. So the source is positive, and its structure is in proportion to its brightness. The
/// process has a variance for each octave of length, and leaves the clumps' own shapes free.
class LogPrior {
 public:
  /// From the tree's finest spacing upwards.
  static constexpr std::size_t octaves = 9;

  /// Collective.
  LogPrior(const SplineTree& tree, const SmoothSource& smooth, Vector variances, const Crew& crew);

  const Vector& mean() const { return mean_; }
  const Vector& variances() const { return variances_; }
  const Matrix& precision() const { return precision_; }
  /// Of the covariance.
  double log_determinant() const { return log_determinant_; }

  /// One step towards the variances of the highest evidence (MacKay 1992), given the best logs and
  /// their posterior precision. Collective.
  /// If it is given the smooth source, it moves that too.
  void update(ConstValues logs, const Cholesky& posterior, const Crew& crew, SmoothSource* smooth);
  /// Frees what only `update` needs, which is most of its memory.
  void stop_learning() {
    shapes_ = of_shapes_ = Matrix();
    by_octave_ = Matrix();
  }

 private:
  void centre_on(const SmoothSource& smooth);
  void invert(const Crew& crew);

  Vector mean_;
  Vector variances_;
  std::vector<Point> places_;
  std::pair<double, double> radii_;
  Matrix shapes_;
  Matrix of_shapes_;
  /// A column for each: the lower triangle of its covariance.
  Matrix by_octave_;
  Matrix precision_;
  double log_determinant_ = 0;
};

}  // namespace lenstile
