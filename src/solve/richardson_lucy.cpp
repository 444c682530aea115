#include <array>

#include "solve/solvers.hpp"

namespace lenstile {
namespace {

/// s ← s · Fᵀ((data + c) / (model + c)) / Fᵀ1. The background c keeps both sides positive.
class RichardsonLucy final : public Stepper {
 public:
  RichardsonLucy(System& system, std::optional<double> background)
      : problem_(system.problem()),
        given_background_(background),
        sensitivity_(system.columns()),
        correction_(system.columns()),
        residual_(system.rows(), 1) {
    problem_.forward.adjoint(residual_, sensitivity_);
    const double peak =
        problem_.comm.max(sensitivity_.empty() ? 0 : std::ranges::max(sensitivity_));
    // Pixels that only the PSF's far wings see would be set by rounding.
    std::ranges::replace_if(
        sensitivity_, [&](double value) { return value < 1e-5 * peak; }, 0.0);
  }

  void start(ConstValues data) override {
    const Communicator& comm = problem_.comm;
    data_.assign(data.begin(), data.end());
    const double lowest = -comm.max(data.empty() ? 0 : -std::ranges::min(data));
    background_ = given_background_.value_or(std::max(5.0, 1 - lowest));
    residual_ = data_;
    problem_.nuisance.remove(residual_);
    std::array<double, 2> totals{};
    for (const double value : residual_) {
      totals[0] += std::max(value, 0.0);
    }
    for (const double value : sensitivity_) {
      totals[1] += value;
    }
    comm.sum(totals);
    source_.resize(sensitivity_.size());
    std::ranges::transform(sensitivity_, source_.begin(),
                           [&](double seen) { return seen > 0 ? totals[0] / totals[1] : 0; });
    update_residual();
  }

  bool step() override {
    for (std::size_t i = 0; i < data_.size(); ++i) {
      const double model = std::max(data_[i] - residual_[i] + background_, 1e-3);
      residual_[i] = std::max(data_[i] + background_, 0.0) / model;
    }
    problem_.forward.adjoint(residual_, correction_);
    std::array<double, 3> sums{};
    for (std::size_t i = 0; i < source_.size(); ++i) {
      const double updated =
          sensitivity_[i] > 0 ? source_[i] * std::max(correction_[i], 0.0) / sensitivity_[i] : 0;
      sums[0] += (updated - source_[i]) * (updated - source_[i]);
      sums[1] += updated * updated;
      source_[i] = updated;
    }
    update_residual();
    sums[2] = dot(residual_, residual_);
    problem_.comm.sum(sums);
    latest_ = {sums[2], source_, sums[0] / sums[1]};
    return sums[1] > 0;
  }

  Iterate iterate() override { return latest_; }

 private:
  void update_residual() {
    problem_.forward.apply(source_, residual_);
    scale_and_add(residual_, -1, data_);
    problem_.nuisance.remove(residual_);
  }

  Problem problem_;
  std::optional<double> given_background_;
  double background_ = 0;
  Vector sensitivity_;
  Vector correction_;
  Vector residual_;
  Vector data_;
  Vector source_;
  Iterate latest_;
};

}  // namespace

std::unique_ptr<Stepper> make_richardson_lucy(System& system, std::optional<double> background) {
  return std::make_unique<RichardsonLucy>(system, background);
}

}  // namespace lenstile
