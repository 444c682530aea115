#pragma once

#include "likelihood/imaging/lit_rays.hpp"
#include "likelihood/imaging/source_term.hpp"
#include "solve/log_solver.hpp"

namespace lenstile {

/// For one lens, the least cost over the logs u of every source's coefficients:
///
///     ‖S (d − B Σ Lₖ exp uₖ)‖² + Σ (uₖ − mₖ)ᵀ Pₖ (uₖ − mₖ).
///
/// Lₖ draws a source's splines on the pixels, B blurs them, and S divides by the noise and takes
/// out the light that is not lensed. mₖ and Pₖ are that source's LogPrior. The two classes that
/// derive from this differ only in how they solve it.
class SplineTerm : public SourceTerm {
 public:
  /// Gives a source its nodes, from the rays of all that it might light.
  using Refiner = std::function<void(std::size_t source, const AllRays&, AdaptedSource&)>;
  /// The pixels must have their noise.
  static std::shared_ptr<SplineTerm> make(std::shared_ptr<BandPixels> pixels, Adaptation adaptation,
                                          const Refiner& refine = {});

  const Adaptation& adaptation() const { return adaptation_; }
  /// Fits the sources and the variances of their priors in turn, under the adaptation's lens.
  virtual void learn_priors(int rounds) = 0;

  Score evaluate(ConstValues point) override;
  Quadratic differentiate(const Domain& domain, ConstValues point) override;

 protected:
  SplineTerm(std::shared_ptr<BandPixels> pixels, Adaptation adaptation, const Refiner& refine);

  struct Source {
    /// Every brightness that is handed out shares it.
    std::shared_ptr<const SplineTree> tree;
    SplineRays rays;
    /// Its place among the coefficients of all.
    std::size_t first;

    template <class Span>
    Span part_of(Span all) const {
      return all.subspan(first, tree->nodes().size());
    }
  };
  /// The sources under one lens.
  struct Lensed {
    Vector point;
    std::vector<SplineRays::Landed> landed = {};
    std::vector<SplineShares> shares = {};
    LogSolution solution = {};
  };

  /// By the quickest way.
  virtual std::shared_ptr<const Lensed> solved(ConstValues point) = 0;

  /// With no solution yet.
  Lensed lensed(ConstValues point, const Crew& crew) const;
  /// The blurred image of some coefficients, in the data's units.
  Vector arcs_of(const Lensed& at, ConstValues values) const;
  /// The same as the foreground sees it, and this rank's part of the adjoint of that.
  LinearModel model_of(const Lensed& at) const;
  Vector residual_of(const Lensed& at, const Vector& arcs) const;
  /// A source's gradient at each of its rays.
  std::vector<Point> gradients_of(const Lensed& at, std::size_t source) const;
  /// The change of the model along each axis, with the coefficients and the light's amplitudes
  /// held.
  Matrix changes_by(const std::vector<std::size_t>& axes, const Lensed& at,
                    FineBlur Cutout::Part::*blur) const;
  /// The cost and its gradient.
  Quadratic slope_of(const Lensed& at, const Domain& domain) const;
  Brightness brightness_of(std::size_t source, const Affine& to_moving, ConstValues values) const;

  Adaptation adaptation_;
  std::vector<Source> sources_;
};

/// Takes a step in the variances of one source's prior, if it `updates`, and fits the source again.
void learn_prior(const NormalEquations& normal, bool updates, const Crew& crew, LogPrior& prior,
                 AdaptedSource& source);

/// What marginalising one source gives: how many unknowns the data settle, what it adds to the
/// cost, and then `tuning.source.draws` draws of its coefficients.
struct Marginal {
  double unknowns;
  double occam;
  Matrix draws;
};
Marginal marginalise(const Cholesky& posterior, const LogPrior& prior, ConstValues ridge,
                     ConstValues values, const Crew& crew);

}  // namespace lenstile
