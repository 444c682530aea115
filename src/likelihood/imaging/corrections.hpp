#pragma once

#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// Local changes to the lens at a source's images, called sites. The first is left as it is. Near
/// site k a ray from θ lands at
///
///     β(θ) + [β(θ₀) − β(θₖ)] + sₖ + Mₖ (θ − θₖ),
///
/// so that the sites land together for any lens, and the free shift s and matrix M start at zero.
/// Between the sites these blend by the inverse fourth power of distance.
class LocalCorrections {
 public:
  LocalCorrections() = default;
  /// `sites` has x and y of each. Its unknowns are the axes of the cube from `first_axis`.
  LocalCorrections(Corrections kind, ConstValues sites, std::size_t first_axis);

  const std::vector<Point>& sites() const { return sites_; }
  /// With their priors.
  std::vector<Axis> axes() const;
  bool has_axis(std::size_t axis) const { return axis - first_axis_ < size(); }

  /// How much each site counts at each ray's start: a row for each ray.
  Matrix shares(const Bundle& rays) const;
  /// Adds the term in brackets, which is linear in β. `landings` end with one from each site, and
  /// lose those.
  void join(const Matrix& shares, std::vector<Point>& landings) const;
  /// Its adjoint, which adds them.
  void join_adjoint(const Matrix& shares, std::vector<Point>& gradients) const;
  /// Adds the free shifts and matrices.
  void add_free(const Matrix& shares, const Bundle& rays, ConstValues point,
                std::span<Point> landings) const;
  /// The derivative of each ray's landing by one of these axes.
  std::vector<Point> motion(const Matrix& shares, const Bundle& rays, std::size_t axis) const;

 private:
  std::size_t size() const { return sites_.empty() ? 0 : (sites_.size() - 1) * per_site_; }

  std::vector<Point> sites_;
  std::size_t per_site_ = 0;
  std::size_t first_axis_ = 0;
};

}  // namespace lenstile
