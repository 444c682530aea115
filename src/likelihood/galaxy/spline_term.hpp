#pragma once

#include <list>
#include <map>

#include "likelihood/galaxy/lit_rays.hpp"
#include "likelihood/galaxy/source_term.hpp"
#include "likelihood/galaxy/spline_images.hpp"

namespace lenstile {

SplineTree tree_of(const Cutout& cutout, std::vector<SplineTree::Node> nodes);

/// χ² and the prior's cost, at the best positive source on a tree of splines.
class SplineTerm : public SourceTerm {
 public:
  /// The pixels must have their noise.
  SplineTerm(std::shared_ptr<GalaxyPixels> pixels, Adaptation adaptation, const AllRays& all);
  SplineTerm(const std::shared_ptr<GalaxyPixels>& pixels, const Adaptation& adaptation)
      : SplineTerm(pixels, adaptation, AllRays(*pixels, adaptation)) {}

  const Adaptation& adaptation() const { return adaptation_; }
  /// Fits the source and the variances of its prior in turn, under the adaptation's lens.
  void learn_prior(int rounds);

  /// The ranks of the crew each solve for some of the points.
  void expect(const Points& points) override;
  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  Quadratic differentiate(const Domain& domain, ConstValues point) override;
  FittedSource source_at(ConstValues point) override;
  Brightness brightness_at(ConstValues point) override;
  Vector occam_gradient(ConstValues point, const std::vector<std::size_t>& axes) override;

  /// With the source held, a change in the lens changes the model by one image. Each is a column,
  /// with the part that the source can take up. Taking that off marginalises the source.
  struct Changes {
    Matrix seen;
    Matrix absorbed;
  };
  struct Expansion {
    Vector point;
    /// The source's, at each ray.
    std::vector<Point> gradients;
    Cholesky posterior;
    Changes of_axes = {};
    Vector residual = {};
  };
  Expansion expand(const Domain& domain, ConstValues point);

  /// What a further mass adds to the term's Quadratic, as one more axis on which it stands at one.
  struct Response {
    double gradient;
    double curvature;
    /// The curvature between it and each of the expansion's axes.
    Vector crossed;
  };
  /// For a crew of one.
  std::vector<Response> respond(const Expansion& about, std::span<const Deflector> masses);

 private:
  struct Source {
    Source(const SplineRays& rays, ConstValues point, const SplineTree& tree, const Crew& crew)
        : aimed(rays.aim(point, crew)), shares(rays, aimed.places, tree) {}

    SplineRays::Aimed aimed;
    SplineShares shares;
    LogSolution solution;
  };
  struct Solved : Source {
    Vector point;
    SplineImages images;
    NormalEquations normal;
  };

  Solved& solve(ConstValues point);
  const NearbyLogSolver& nearby();
  /// From the source under the adaptation's own lens. It does not converge unless that is near.
  Source solve_nearby(ConstValues point, const Crew& crew);
  /// That, or else `solve`.
  Source solve_quickly(ConstValues point);
  /// The fall in each ray's brightness as its landing moves, given the source's gradients there.
  Vector dimming(const Solved& solved, std::span<const Point> gradients,
                 std::vector<Point> moves) const;
  /// From slopes by the rays' places in the moving frame.
  Vector slopes_by_axis(std::vector<Point> by_place, const Source& solved, ConstValues point,
                        const std::vector<std::size_t>& axes) const;
  Changes marginalised(const Expansion& about, Matrix changes);
  Brightness brightness_of(const Source& solved, Vector values) const;

  Adaptation adaptation_;
  SplineTree tree_;
  SplineRays rays_;
  LogPrior prior_;
  /// A polish linearises at one of the last two points that it tried.
  std::list<Solved> latest_;
  std::optional<NearbyLogSolver> nearby_;
  /// What `solve_nearby` gave for the points that were last expected.
  std::map<Vector, Score> expected_;
};

}  // namespace lenstile
