#include "fit/mode_evidence.hpp"

#include <Eigen/Cholesky>

#include "core/eigen.hpp"
#include "search/newton.hpp"

namespace lenstile {

ModeEvidence::ModeEvidence(TaskPool& pool, const Target& target, const Scene& smooth,
                           const FitState& state) {
  using Eigen::MatrixXd;
  constexpr double least_precision = 1e-4;
  const FittedMissingMass mass = FittedMissingMass::of(state).value();
  const Quadratic posterior = with_priors(target.cost.linearise(pool, target.domain, state.best()),
                                          target.domain, state.best());
  std::vector<std::size_t> modes;
  std::vector<std::size_t> others;
  const std::size_t first = smooth.parameters.free().size();
  for (std::size_t k = 0; const std::size_t axis : target.domain.free_axes()) {
    (axis >= first && axis < first + mass.probes.size() ? modes : others).push_back(k++);
  }

  // The data's cost is zᵀ precision z − 2 pullᵀ z.
  const double span = amplitude_span();
  const auto curvature = eigen(posterior.curvature);
  const auto gradient = eigen(posterior.gradient);
  const MatrixXd response =
      MatrixXd(curvature(others, others)).ldlt().solve(MatrixXd(curvature(others, modes)));
  MatrixXd precision =
      (curvature(modes, modes) - curvature(modes, others) * response) / (span * span);
  const Vector amplitudes = amplitudes_at(smooth, mass, state.best());
  const Eigen::VectorXd pull =
      precision * eigen(amplitudes) -
      (gradient(modes) - response.transpose() * gradient(others)) / (2 * span);
  precision.diagonal().array() -= 1;

  const Eigensystem all = symmetric_eigensystem(to_matrix(precision));
  const auto known =
      std::ranges::count_if(all.values, [](double own) { return own > least_precision; });
  const MatrixXd vectors = eigen(all.vectors).rightCols(known);
  const Eigen::VectorXd roots = eigen(all.values).tail(known).cwiseSqrt();
  measured_ = to_vector((vectors.transpose() * pull).cwiseQuotient(roots));

  // The modes are the probes' bends, whitened under the state's sizes.
  const auto bends_for = [&](const MissingMassBasis::Sizes& sizes) {
    return MatrixXd(eigen(mass.basis.covariance(mass.probes, sizes)));
  };
  const MatrixXd by_bend = bends_for(mass.sizes.of_parts())
                               .llt()
                               .matrixU()
                               .solve(MatrixXd(vectors * roots.asDiagonal()));
  const MatrixXd fixed = bends_for({});
  of_rest_ = to_matrix(by_bend.transpose() * fixed * by_bend + MatrixXd::Identity(known, known));
  for (MissingMassBasis::Sizes unit{}; of_parts_.size() < unit.size(); unit = {}) {
    unit[of_parts_.size()] = 1;
    of_parts_.push_back(to_matrix(by_bend.transpose() * (bends_for(unit) - fixed) * by_bend));
  }
}

double ModeEvidence::cost(const MissingMassBasis::Sizes& sizes) const {
  Matrix sum = of_rest_;
  for (std::size_t k = 0; k < of_parts_.size(); ++k) {
    add_scaled(sum.values, sizes[k] * sizes[k], of_parts_[k].values);
  }
  const std::optional<Cholesky> factor = Cholesky::of(std::move(sum));
  if (!factor) {
    return HUGE_VAL;
  }
  Vector weighted = measured_;
  factor->solve(weighted);
  return dot(measured_, weighted) + factor->log_determinant();
}

}  // namespace lenstile
