#include "lenstile/solve/descent.hpp"

#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "solve/lanczos.hpp"

namespace lenstile {

Descent::Descent(System& system, Kind kind)
    : system_(system), kind_(kind), gradient_(system.columns()), product_(system.rows()) {
  if (kind == Kind::landweber) {
    // Any step below 2/‖A‖² converges; half of that never overshoots a mode.
    Lanczos lanczos(system, probe_vector(system.problem().unknown_ids, 0, 0),
                    Lanczos::Basis::dropped);
    lanczos.extend(40);
    landweber_step_ = lanczos.steps() > 0 ? 1 / lanczos.ritz().values.back() : 0;
  }
}

void Descent::start_from(Vector right_hand_side) {
  residual_ = std::move(right_hand_side);
  z_.assign(system_.columns(), 0);
  direction_.assign(system_.columns(), 0);
  first_gamma_ = gamma_ = penalty_ = 0;
  chi2_ = system_.comm().dot(residual_, residual_);
}

bool Descent::step() {
  const Communicator& comm = system_.comm();
  system_.adjoint(residual_, gradient_);
  const double previous = std::exchange(gamma_, comm.dot(gradient_, gradient_));
  first_gamma_ = previous == 0 ? gamma_ : first_gamma_;
  if (!(gamma_ > 1e-30 * first_gamma_)) {
    return false;
  }
  scale_and_add(direction_, kind_ == Kind::conjugate && previous > 0 ? gamma_ / previous : 0,
                gradient_);
  system_.apply(direction_, product_);
  const double curvature = comm.dot(product_, product_);
  if (!(curvature > 0)) {
    return false;
  }
  const double length = kind_ == Kind::landweber ? landweber_step_ : gamma_ / curvature;
  add_scaled(z_, length, direction_);
  const std::size_t split = system_.data_rows();
  std::array sums{
      add_scaled_and_square(Values(residual_).first(split), -length, Values(product_).first(split)),
      add_scaled_and_square(Values(residual_).subspan(split), -length,
                            Values(product_).subspan(split))};
  comm.sum(sums);
  chi2_ = sums[0];
  penalty_ = sums[1];
  decrement_ = length * gamma_;
  return true;
}

Iterate Descent::iterate() {
  return {chi2_, system_.source(z_), first_gamma_ > 0 ? std::sqrt(gamma_ / first_gamma_) : 0};
}

void Descent::run(int most, double tolerance) {
  std::array<double, 4> recent{HUGE_VAL, HUGE_VAL, HUGE_VAL, HUGE_VAL};
  for (int i = 0; i < most && step(); ++i) {
    recent[i % recent.size()] = decrement_;
    if (std::accumulate(recent.begin(), recent.end(), 0.0) < tolerance * cost()) {
      break;
    }
  }
}

}  // namespace lenstile
