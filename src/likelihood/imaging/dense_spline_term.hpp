#pragma once

#include <list>
#include <map>

#include "likelihood/imaging/spline_images.hpp"
#include "likelihood/imaging/spline_term.hpp"

namespace lenstile {

/// Solves for the one source behind a galaxy from its normal equations, which are small. They
/// are those of the PSF's core, and conjugate gradients then bring in its wings.
class DenseSplineTerm : public SplineTerm {
 public:
  DenseSplineTerm(std::shared_ptr<BandPixels> pixels, Adaptation adaptation, const Refiner& refine);

  void learn_priors(int rounds) override;
  /// The ranks of the crew each solve for some of the points.
  void expect(const Points& points) override;
  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  FittedSource source_at(ConstValues point) override;
  std::vector<Brightness> brightness_at(ConstValues point) override;
  Vector occam_gradient(ConstValues point, const std::vector<std::size_t>& axes) override;

  /// With the source held, a change in the lens changes the model by one image. Each is a column,
  /// with the part that the source can take up. Taking that off marginalises the source.
  struct Changes {
    Matrix seen;
    Matrix absorbed;
  };
  struct Expansion {
    Vector point;
    Cholesky posterior;
    Changes of_axes = {};
    /// Half the cost's fall with each moment of the sky.
    Matrix by_moment = {};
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
  struct Factored : Lensed {
    SplineImages images;
    NormalEquations normal;
  };

  /// By `solve_nearby`, or else by `factored`.
  std::shared_ptr<const Lensed> solved(ConstValues point) override;
  const std::shared_ptr<const Factored>& factored(ConstValues point);
  /// With these products, and the whole PSF's cost and gradient at some logs.
  NormalEquations exact_at(ConstValues logs, const Lensed& at, Matrix products) const;
  const NearbyLogSolver& nearby();
  /// From the source under the adaptation's own lens. It does not converge unless that is near.
  Lensed solve_nearby(ConstValues point, const Crew& crew);
  /// `changes` are of the model, and the result is of the residual.
  Changes marginalised(const Expansion& about, Matrix changes);
  AdaptedSource& adapted() { return adaptation_.sources.front(); }

  LogPrior prior_;
  /// A polish linearises at one of the last two points that it tried.
  std::list<std::shared_ptr<const Factored>> latest_;
  std::optional<NearbyLogSolver> nearby_;
  /// What `solve_nearby` gave for the points that were last expected.
  std::map<Vector, Score> expected_;
};

}  // namespace lenstile
