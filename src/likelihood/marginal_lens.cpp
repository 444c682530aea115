#include "likelihood/marginal_lens.hpp"

#include <Eigen/Cholesky>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "likelihood/image_evidence.hpp"
#include "likelihood/positions.hpp"
#include "search/newton.hpp"

namespace lenstile {

std::shared_ptr<MarginalLens> MarginalLens::about(const Scene& smooth, const Scene& whole,
                                                  const Optimum& best, ConstValues gradient,
                                                  double error_scale) {
  using Eigen::MatrixXd;
  // J⁺ meets e to this share of the images' errors.
  constexpr double slack = 0.1;
  std::vector<bool> was_fitted(whole.parameters.free().size());
  for (std::size_t i = 0; i < was_fitted.size(); ++i) {
    was_fitted[i] = best.covariance(i, i) != 0;
  }
  const Domain all = whole.parameters.domain().only(was_fitted, best.point);
  const std::vector<std::size_t> axes = all.free_axes();
  const std::optional<Cholesky> covariance = Cholesky::of(block_of(best.covariance, axes, axes));
  if (!covariance || !std::isfinite(covariance->log_determinant())) {
    return nullptr;
  }
  auto made = std::make_shared<MarginalLens>();
  made->smooth_ = &smooth;
  made->domain_ = smooth.parameters.domain().only(was_fitted, best.point);
  made->best_.assign(best.point.begin(), best.point.begin() + std::ssize(made->domain_.axes));
  const Eigen::Index n = std::ssize(axes);
  const Eigen::Index own = std::ssize(made->domain_.free_axes());

  // The data's parabola is the posterior's, less the priors'.
  const Quadratic priors = with_priors({0, Vector(n), Matrix(n, n)}, all, best.point);
  const MatrixXd posterior = eigen(covariance->inverse());
  const MatrixXd data = posterior - eigen(priors.curvature);
  // Marginalising the further axes leaves Newton's step as it is.
  Vector step(best.covariance.rows);
  if (!gradient.empty()) {
    add_product(step, 1, best.covariance, gradient);
  }
  const Eigen::VectorXd slope = posterior.lazyProduct(eigen(step)(axes));

  const LinearImages images(whole, best.point, axes);
  const Traced traced =
      tracer_at(smooth, best.point, std::span(axes).first(own)).differentiate(images.rays());
  made->rays_ = images.rays();
  made->landings_ = column_of(traced.landings).values;
  const Eigen::Index rows = std::ssize(made->landings_);
  Matrix beyond_first_order(rows, own + rows);
  eigen(beyond_first_order).leftCols(own) = -eigen(interleaved(traced));
  eigen(beyond_first_order).rightCols(rows).setIdentity();
  const MatrixXd stray = eigen(images.moves(beyond_first_order)) / error_scale;
  const MatrixXd jacobian = eigen(images.moves(images.landings_by_axes())) / error_scale;
  MatrixXd change = (jacobian.transpose() * jacobian + slack * slack * eigen(priors.curvature))
                        .ldlt()
                        .solve(jacobian.transpose() * stray);
  const MatrixXd unmet = stray - jacobian * change;
  change.topLeftCorner(own, own).diagonal().array() += 1;

  const MatrixXd pushes = data * change;
  made->form_ = {best.value - made->domain_.prior_cost(best.point), Vector(own + rows),
                 to_matrix(change.transpose() * pushes + unmet.transpose() * unmet)};
  transposed_product(to_matrix(change), to_vector(slope - eigen(priors.gradient)),
                     made->form_.gradient);
  if (n == own) {
    return made;
  }

  const std::optional<Cholesky> of_amplitudes =
      Cholesky::of(to_matrix(posterior.bottomRightCorner(n - own, n - own)));
  if (!of_amplitudes) {
    return nullptr;
  }
  const MatrixXd spread = eigen(of_amplitudes->inverse());
  const MatrixXd response = -spread * pushes.bottomRows(n - own);
  eigen(made->form_.gradient) += response.transpose() * slope.tail(n - own);
  eigen(made->form_.curvature) += pushes.bottomRows(n - own).transpose() * response;
  const Eigen::VectorXd to_best = -spread * slope.tail(n - own) / 2;
  Vector units;
  for (Eigen::Index k = own; k < n; ++k) {
    const FreeParameter& amplitude = whole.parameters.free()[axes[k]];
    made->best_amplitudes_.push_back(amplitude.value(best.point[axes[k]] + to_best[k - own]));
    units.push_back(amplitude.derivative(0));
    made->occam_ += 2 * std::log(of_amplitudes->lower()(k - own, k - own) / units.back());
  }
  made->response_ = to_matrix(eigen(units).asDiagonal() * response);
  made->scatter_ =
      to_matrix(eigen(units).asDiagonal() * spread *
                MatrixXd(eigen(of_amplitudes->lower()).triangularView<Eigen::Lower>()));
  return made;
}

/// A depth costs an integral, so only those of free redshifts are found again.
Bundle MarginalLens::rays_at(ConstValues point, std::span<const std::size_t> axes) const {
  Bundle rays = rays_;
  for (std::size_t k = 0, first = 0; first < rays.size(); ++k) {
    const ListedSystem& system = smooth_->positions->systems[k];
    if (!system.section.empty()) {
      std::fill_n(&rays.depths[first], system.images.size(),
                  depth_of(*smooth_, system, point, axes));
    }
    first += system.images.size();
  }
  return rays;
}

Vector MarginalLens::offsets(ConstValues point, std::span<const Point> landings) const {
  Vector all;
  for (const std::size_t axis : domain_.free_axes()) {
    all.push_back(domain_.offset(axis, best_[axis], point[axis]));
  }
  std::ranges::transform(column_of(landings).values, landings_, std::back_inserter(all),
                         std::minus());
  return all;
}

Vector MarginalLens::offsets(ConstValues point) const {
  return offsets(point, tracer_at(*smooth_, point).land(rays_at(point, {})));
}

Vector MarginalLens::amplitudes(ConstValues point, ConstValues normals) const {
  Vector drawn = best_amplitudes_;
  add_product(drawn, 1, response_, offsets(point));
  add_product(drawn, 1, scatter_, normals);
  return drawn;
}

Score MarginalLens::evaluate(ConstValues point) {
  const Vector x = offsets(point);
  return {form_.value + dot(x, form_.gradient) + dot(x, symmetric_product(form_.curvature, x))};
}

Quadratic MarginalLens::expand(const Scene& scene, const Domain& domain, ConstValues point,
                               bool with_curvature) const {
  const std::vector<std::size_t> axes = domain.free_axes();
  const Traced traced = tracer_at(scene, point, axes).differentiate(rays_at(point, axes));
  const Vector x = offsets(point, traced.landings);
  Vector by_offset = symmetric_product(form_.curvature, x);
  Quadratic model{
      form_.value + dot(x, form_.gradient) + dot(x, by_offset), Vector(axes.size()), {}};
  scale_and_add(by_offset, 2, form_.gradient);
  Matrix jacobian(x.size(), axes.size());
  eigen(jacobian).topRows(std::ssize(axes)).setIdentity();
  eigen(jacobian).bottomRows(std::ssize(landings_)) = eigen(interleaved(traced));
  transposed_product(jacobian, by_offset, model.gradient);
  if (with_curvature) {
    model.curvature = cross_product(jacobian, product(form_.curvature, jacobian));
  }
  return model;
}

Quadratic MarginalLens::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  return expand(*smooth_, domain, point, true);
}

Quadratic MarginalLens::differentiate_roughly(const Domain& domain, ConstValues point) {
  if (!tabulated_) {
    tabulated_ = smooth_->positions ? with_tables(*smooth_, 0) : *smooth_;
  }
  return expand(*tabulated_, domain, point, false);
}

}  // namespace lenstile
