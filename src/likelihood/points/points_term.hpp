#pragma once

#include "likelihood/points/point_sources.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {

/// What a lens makes of one point.
struct LensedPoint {
  Point source;
  std::vector<Point> images;
  Vector magnifications;
  /// In days after the first image. Empty without redshifts.
  Vector delays;
};

/// The factor that a free H₀, time-delay distance or external convergence puts on all delays.
double delay_factor(const Scene& scene, ConstValues point);
/// From the main plane to the first point source, or else the reference, in the scene's own
/// cosmology and in Mpc.
double fiducial_distance(const Scene& scene, ConstValues point);
LensedPoint lensed_point(const Scene& scene, ConstValues point, const Tracer& tracer, Depth depth,
                         Point source, std::vector<Point> images);
/// All the images of a point that `simulate` draws, in the order in which they arrive.
LensedPoint lensed_point(const Scene& scene, const GivenPoint& given);

/// Solves the lens equation for a scene's point sources. The scene must outlive it.
class PointLens {
 public:
  /// Each source is the one whose images best match `places`, which run through all the sources'
  /// images. With none, they are those that were first measured.
  PointLens(const Scene& scene, std::span<const Point> places);

  std::vector<Point> images_at(ConstValues point) const;
  std::vector<LensedPoint> predict(ConstValues point) const;

 private:
  const Scene* scene_;
  std::shared_ptr<const PositionsTerm> matcher_;
};

bool has_point_measurements(const Scene& scene);

/// The likelihood of measured delays and flux ratios. Each rank works alone.
class PointsTerm : public Term {
 public:
  PointsTerm(const Scene& scene, std::span<const Point> places)
      : scene_(scene), lens_(scene, places) {}

  /// In units of their errors.
  struct Misses {
    Vector delays;
    Vector fluxes;
  };
  Misses misses(ConstValues point) const;
  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  /// −2 log likelihood, normalised.
  double marginal_cost(ConstValues point);

 private:
  Vector residual(ConstValues point) const;

  const Scene& scene_;
  PointLens lens_;
};

}  // namespace lenstile
