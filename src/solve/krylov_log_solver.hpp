#pragma once

#include "solve/conjugate_gradients.hpp"
#include "solve/log_solver.hpp"

namespace lenstile {

/// The problem of `solve_logs`, when it is too large for normal equations. Each rank holds some of
/// the data, and owns some blocks of the unknowns, which follow those of the rank before. The
/// model takes every unknown to this rank's data, and its adjoint gives this rank's part of a sum.
/// All calls are collective.
class KrylovLogSolver {
 public:
  /// Its prior, whose arrays must outlive the solver, and roughly its own block of the Hessian.
  struct Block {
    ConstValues mean;
    const Matrix* precision;
    Cholesky posterior;
  };

  /// The ridge is for all the unknowns.
  KrylovLogSolver(Communicator comm, std::vector<Block> own, Vector ridge);

  const std::vector<Block>& blocks() const { return blocks_; }
  /// By Newton's method from `logs`, with conjugate gradients for each step.
  LogSolution solve(const LinearModel& model, ConstValues data, Vector logs, double tolerance,
                    double most_iterations) const;
  /// Each column is a change in the data about a solution. This is the curvature that they leave
  /// between them, once the unknowns have taken up what they can. To do so `roughly`, they take
  /// only the step that their blocks suggest.
  Matrix left_over(const LinearModel& model, ConstValues values, Matrix changes,
                   bool roughly) const;

 private:
  struct Trial;

  ConstValues own_part(ConstValues all) const { return all.subspan(first_, size_); }
  /// These two are of this rank's unknowns.
  Vector prior_product(ConstValues own) const;
  void precondition(ConstValues own, Values product) const;
  /// The model's change for a step in this rank's logs, and the adjoint of that.
  Vector image_of(const LinearModel& model, ConstValues values, ConstValues own) const;
  Vector pulls_of(const LinearModel& model, ConstValues values, ConstValues image) const;
  /// Solves the Gauss–Newton system, with `diagonal` added to it.
  Vector newton_step(const LinearModel& model, ConstValues values, ConstValues diagonal,
                     ConstValues right, ConjugateGradients::Limits limits, int& iterations) const;
  Trial trial_at(const LinearModel& model, ConstValues data, Vector logs) const;

  Communicator comm_;
  std::vector<Block> blocks_;
  Vector ridge_;
  Vector mean_;
  std::size_t size_;
  std::size_t first_ = 0;
  ConjugateGradients krylov_;
};

}  // namespace lenstile
