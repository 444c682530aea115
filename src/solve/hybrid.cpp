#include <array>
#include <utility>

#include "lenstile/core/minimise.hpp"
#include "solve/lanczos.hpp"
#include "solve/solvers.hpp"
#include "solve/stopping.hpp"

namespace lenstile {
namespace {

/// Tikhonov regularisation of the problem projected on a growing Krylov space, with λ chosen by GCV
/// at each step. The data's own projection knows only k degrees of freedom, so the trace comes from
/// the projection of a probe (Golub & von Matt 1997).
class Hybrid final : public Stepper {
 public:
  Hybrid(System& system, const SolverOptions& options)
      : system_(system),
        options_(options),
        count_(system.problem().data_count() -
               static_cast<double>(system.problem().nuisance.rank())) {}

  void start(ConstValues data) override {
    const Vector b = system_.right_hand_side(data);
    data_square_ = system_.comm().dot(b, b);
    of_data_ = std::make_unique<Lanczos>(system_, back_projected(b), Lanczos::Basis::orthogonal);
    of_probe_ = std::make_unique<Lanczos>(system_,
                                          back_projected(system_.right_hand_side(probe_vector(
                                              system_.problem().data_ids, options_.seed, 0))),
                                          Lanczos::Basis::dropped);
    source_.assign(system_.columns(), 0);
  }

  bool step() override {
    if (!of_data_->extend(1)) {
      return false;
    }
    of_probe_->extend(1);
    const Lanczos::Ritz data = of_data_->ritz();
    const Lanczos::Ritz probe = of_probe_->ritz();
    const auto chi2 = [&](double lambda) {
      return data_square_ - data.quadrature([&](double mu) {
        return (mu + 2 * lambda) / ((mu + lambda) * (mu + lambda));
      });
    };
    const auto dof = [&](double lambda) {
      return probe.quadrature([&](double mu) { return 1 / (mu + lambda); });
    };
    const auto score = [&](double lambda) { return gcv_score(chi2(lambda), dof(lambda), count_); };
    const double lambda = system_.comm().from_root(
        options_.lambda ? *options_.lambda
                        : minimise_on_log_scale(score, data.values.back(), 12, 1e-6));

    Vector filtered = data.components;
    for (std::size_t j = 0; j < filtered.size(); ++j) {
      filtered[j] /= data.values[j] + lambda;
    }
    Vector projected(filtered.size());
    add_product(projected, 1, data.vectors, filtered);
    system_.comm().broadcast(projected);
    Vector change = std::exchange(source_, Vector(source_.size()));
    add_product(source_, 1, of_data_->basis(), projected);
    std::array squares{add_scaled_and_square(change, -1, source_), dot(source_, source_)};
    system_.comm().sum(squares);
    latest_ = {chi2(lambda), source_, squares[0] / squares[1], lambda, dof(lambda)};
    return true;
  }

  Iterate iterate() override { return latest_; }

 private:
  Vector back_projected(ConstValues image) {
    Vector source(system_.columns());
    system_.adjoint(image, source);
    return source;
  }

  System& system_;
  SolverOptions options_;
  double count_;
  double data_square_ = 0;
  std::unique_ptr<Lanczos> of_data_;
  std::unique_ptr<Lanczos> of_probe_;
  Vector source_;
  Iterate latest_;
};

}  // namespace

std::unique_ptr<Stepper> make_hybrid(System& system, const SolverOptions& options) {
  return std::make_unique<Hybrid>(system, options);
}

}  // namespace lenstile
