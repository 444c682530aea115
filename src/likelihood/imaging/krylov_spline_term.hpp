#pragma once

#include <list>

#include "likelihood/imaging/spline_term.hpp"
#include "solve/krylov_log_solver.hpp"

namespace lenstile {

/// Solves for all of a field's sources together, from products over the ranks' tiles. Each source
/// has an owning rank, which holds its prior and its block of the preconditioner.
class KrylovSplineTerm : public SplineTerm {
 public:
  KrylovSplineTerm(std::shared_ptr<BandPixels> pixels, Adaptation adaptation,
                   const Refiner& refine);

  void learn_priors(int rounds) override;
  bool is_expensive() const override { return true; }
  /// The curvature costs a solve for each axis, so that of the adaptation's lens serves near it.
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  FittedSource source_at(ConstValues point) override;
  /// With the coefficients of the adaptation's lens, in the frames of this one.
  std::vector<Brightness> brightness_at(ConstValues point) override;

 private:
  std::shared_ptr<const Lensed> solved(ConstValues point) override;
  int owner_of(std::size_t source) const;
  /// A source of this rank, with roughly its own block of the normal equations.
  struct Owned {
    std::size_t source;
    LogPrior prior;
    NormalEquations normal;
  };
  /// Makes those under the adaptation's lens, and returns the sources as it shows them.
  Lensed make_blocks();
  /// Gives every rank the logs, ridges and variances of the owners.
  void share_sources();
  /// Solves under that lens from the adaptation's logs, and stores the new ones there. The
  /// tolerance is for each source.
  void solve_anchor(Lensed& at, double tolerance);
  /// Keeps that solution, and frees what was needed only to find it.
  void settle(Lensed at);
  void prepare();
  Matrix curvature(ConstValues point, const std::vector<std::size_t>& axes);
  /// For each axis, how it moves a few of this rank's rays.
  Matrix some_motions(ConstValues point, const std::vector<std::size_t>& axes) const;
  Matrix carried_curvature(ConstValues point) const;
  /// For each coefficient, the flux that a unit of it gives its images.
  Vector lensed_areas(const Lensed& at) const;

  std::list<Owned> owned_;
  std::optional<KrylovLogSolver> solver_;
  /// Under the adaptation's lens, where every solve starts.
  LogSolution anchor_;
  std::shared_ptr<const Lensed> latest_;
  std::vector<std::size_t> curved_axes_;
  Matrix curvature_;
};

}  // namespace lenstile
