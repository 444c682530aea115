#pragma once

#include <list>

#include "likelihood/galaxy/source_term.hpp"
#include "likelihood/galaxy/spline_rays.hpp"

namespace lenstile {

SplineTree tree_of(const Cutout& cutout, std::vector<SplineTree::Node> nodes);
/// The rays of every pixel of the cutout's boxes.
SplineRays all_rays(const GalaxyPixels& pixels, ConstValues weights, const Adaptation& adaptation);

/// χ² and the prior's cost, at the best positive source on a tree of splines.
class SplineTerm : public SourceTerm {
 public:
  /// The pixels must have their noise.
  SplineTerm(std::shared_ptr<GalaxyPixels> pixels, Adaptation adaptation);

  const Adaptation& adaptation() const { return adaptation_; }
  /// Fits the source and the variances of its prior in turn, under the adaptation's lens.
  void learn_prior(int rounds);

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  FittedSource source_at(ConstValues point) override;
  Brightness brightness_at(ConstValues point) override;

 private:
  struct Solved {
    Vector point;
    SplineRays::Aimed aimed;
    SplineImages images;
    NormalEquations normal;
    LogSolution solution;
  };

  Solved& solve(ConstValues point);
  Brightness brightness_of(const Solved& solved, Vector values) const;

  Adaptation adaptation_;
  SplineTree tree_;
  SplineRays rays_;
  LogPrior prior_;
  /// A polish linearises at one of the last two points that it tried.
  std::list<Solved> latest_;
};

}  // namespace lenstile
