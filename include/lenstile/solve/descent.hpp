#pragma once

#include "lenstile/solve/solver.hpp"

namespace lenstile {

/// Gradient methods from a zero source, with fused updates. They differ in direction and step.
class Descent final : public Stepper {
 public:
  enum class Kind { conjugate, steepest, landweber };

  Descent(System& system, Kind kind);
  void start(ConstValues data) override { start_from(system_.right_hand_side(data)); }
  void start_from(Vector right_hand_side);
  bool step() override;
  Iterate iterate() override;

  /// Takes at most `most` steps, and stops once the last few together lowered the cost by less than
  /// `tolerance` times itself.
  void run(int most, double tolerance = 0);
  /// b − A z, over the data and then the regulariser.
  const Vector& residual() const { return residual_; }
  /// χ² + λ‖H s‖²
  double cost() const { return chi2_ + penalty_; }

 private:
  System& system_;
  Kind kind_;
  Vector z_;
  Vector gradient_;
  Vector direction_;
  Vector residual_;
  Vector product_;
  double landweber_step_ = 0;
  double first_gamma_ = 0;
  double gamma_ = 0;
  double decrement_ = 0;
  double chi2_ = 0;
  double penalty_ = 0;
};

}  // namespace lenstile
