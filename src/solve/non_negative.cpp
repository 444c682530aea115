#include <array>
#include <cmath>

#include "solve/solvers.hpp"

namespace lenstile {
namespace {

/// Conjugate gradients over the unknowns that are positive or want to rise. A step that takes some
/// below zero is cut back to zero there, and halved until the cost falls.
class NonNegative final : public Stepper {
 public:
  explicit NonNegative(System& system) : system_(system), product_(system.rows()) {}

  void start(ConstValues data) override {
    residual_ = system_.right_hand_side(data);
    z_.assign(system_.columns(), 0);
    direction_ = downhill_ = before_ = move_ = z_;
    first_gamma_ = gamma_ = 0;
  }

  bool step() override {
    const Communicator& comm = system_.comm();
    std::swap(before_, downhill_);
    system_.adjoint(residual_, downhill_);
    for (std::size_t i = 0; i < z_.size(); ++i) {
      downhill_[i] = z_[i] > 0 ? downhill_[i] : std::max(downhill_[i], 0.0);
    }
    std::array sums{dot(downhill_, downhill_), dot(downhill_, before_)};
    comm.sum(sums);
    const double memory = gamma_ > 0 ? std::max((sums[0] - sums[1]) / gamma_, 0.0) : 0;
    gamma_ = sums[0];
    first_gamma_ = first_gamma_ > 0 ? first_gamma_ : gamma_;
    return gamma_ > 1e-30 * first_gamma_ && (advance(memory) || (memory > 0 && advance(0)));
  }

  Iterate iterate() override {
    const ConstValues of_data = ConstValues(residual_).first(system_.data_rows());
    return {system_.comm().dot(of_data, of_data), system_.source(z_),
            first_gamma_ > 0 ? std::sqrt(gamma_ / first_gamma_) : 0};
  }

 private:
  bool advance(double memory) {
    const Communicator& comm = system_.comm();
    for (std::size_t i = 0; i < z_.size(); ++i) {
      direction_[i] = downhill_[i] + (z_[i] > 0 ? memory * direction_[i] : 0);
    }
    system_.apply(direction_, product_);
    std::array sums{dot(direction_, downhill_), dot(product_, product_)};
    comm.sum(sums);
    for (int halvings = 0; halvings < 20 && sums[0] > 0; ++halvings) {
      const double length = std::ldexp(sums[0] / sums[1], -halvings);
      bool is_cut = halvings > 0;
      for (std::size_t i = 0; i < z_.size(); ++i) {
        move_[i] = std::max(length * direction_[i], -z_[i]);
        is_cut |= move_[i] != length * direction_[i];
      }
      if (comm.any(is_cut)) {
        system_.apply(move_, product_);
      } else {
        scale(product_, length);
      }
      // As a difference, since it may be far below the cost's own rounding.
      if (comm.sum(2 * dot(residual_, product_) - dot(product_, product_)) > 0) {
        add_scaled(z_, 1, move_);
        add_scaled(residual_, -1, product_);
        return true;
      }
    }
    return false;
  }

  System& system_;
  Vector z_;
  Vector downhill_;
  Vector before_;
  Vector direction_;
  Vector move_;
  Vector residual_;
  Vector product_;
  double first_gamma_ = 0;
  double gamma_ = 0;
};

}  // namespace

std::unique_ptr<Stepper> make_non_negative(System& system) {
  return std::make_unique<NonNegative>(system);
}

}  // namespace lenstile
