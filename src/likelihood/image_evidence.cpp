#include "likelihood/image_evidence.hpp"

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "core/points.hpp"
#include "search/newton.hpp"

namespace lenstile {

Vector prior_variances(const Domain& domain) {
  Vector variances;
  for (const std::size_t axis : domain.free_axes()) {
    const double width = domain.axes[axis].width;
    variances.push_back(std::isfinite(width) ? width * width : 1 / cube_curvature);
  }
  return variances;
}

ImageEvidence::ImageEvidence(const Scene& smooth, const Scene& whole, const Domain& domain,
                             ConstValues point, const MissingMassBasis* basis)
    : listed_(smooth.positions), images_(whole, point, domain.free_axes()) {
  const Bundle& rays = images_.rays();
  misses_ = images_.moves(column_of(tracer_at(smooth, point).land(rays))).values;
  Matrix by_axes = images_.moves(images_.landings_by_axes());
  const Vector variances = prior_variances(domain);
  for (std::size_t k = 0; const std::size_t axis : domain.free_axes()) {
    if (const Axis& prior = domain.axes[axis]; std::isfinite(prior.width)) {
      add_scaled(misses_, domain.offset(axis, point[axis], prior.mean), by_axes.column(k));
    }
    scale(by_axes.column(k), std::sqrt(variances[k]));
    ++k;
  }
  of_smooth_ = gram(transposed(by_axes));

  std::vector<Point> places;
  Vector scales;
  for (std::size_t i = 0; i < rays.size(); ++i) {
    places.push_back(rays.start(i));
    scales.resize(scales.size() + 2, rays.depths[i].scale);
  }
  for (MissingMassBasis::Sizes unit{}; basis != nullptr && of_parts_.size() < unit.size();
       unit = {}) {
    unit[of_parts_.size()] = 1;
    const Matrix bends = basis->covariance(probes_at(places), unit);
    const auto depths = eigen(scales).asDiagonal();
    of_parts_.push_back(
        images_.moves(transposed(images_.moves(to_matrix(depths * eigen(bends) * depths)))));
  }
}

std::optional<Cholesky> ImageEvidence::covariance(double error_scale,
                                                  const MissingMassBasis::Sizes& sizes) const {
  Matrix sum = of_smooth_;
  eigen(sum).diagonal().array() += error_scale * error_scale;
  for (std::size_t k = 0; k < of_parts_.size(); ++k) {
    add_scaled(sum.values, sizes[k] * sizes[k], of_parts_[k].values);
  }
  return Cholesky::of(std::move(sum));
}

/// The directions that the sources take up hold the images' own errors alone, and do not count.
double ImageEvidence::cost(double error_scale, const MissingMassBasis::Sizes& sizes) const {
  const std::optional<Cholesky> factor = covariance(error_scale, sizes);
  if (!factor) {
    return HUGE_VAL;
  }
  Vector weighted = misses_;
  factor->solve(weighted);
  return dot(misses_, weighted) + factor->log_determinant() -
         4 * static_cast<double>(listed_->systems.size()) * std::log(error_scale);
}

/// For a Gaussian of precision P, part i of the data is missed by Pᵢᵢ⁻¹ (P r)ᵢ when it is left out,
/// with the covariance Pᵢᵢ⁻¹ (Rasmussen & Williams 2006, section 5.4.2).
std::vector<std::optional<ImageEvidence::LeftOut>> ImageEvidence::left_out(
    double error_scale, const MissingMassBasis::Sizes& sizes) const {
  std::vector<std::optional<LeftOut>> all(images_.rays().size());
  const std::optional<Cholesky> factor = covariance(error_scale, sizes);
  if (!factor) {
    return all;
  }
  const Matrix precision = images_.projected(transposed(images_.projected(factor->inverse())));
  const Vector weighted = combination(precision, misses_);
  for (std::size_t i = 0; const ListedSystem& system : listed_->systems) {
    for (const ListedImage& image : system.images) {
      const std::size_t x = 2 * i;
      const std::size_t y = x + 1;
      const Linear own{precision(x, x), precision(x, y), precision(y, x), precision(y, y)};
      const Point miss = own.inverse()({weighted[x], weighted[y]});
      if (system.images.size() > (system.section.empty() ? 1 : 2) && own.determinant() > 0) {
        all[i] = {image.sigma * length(miss), miss.x * weighted[x] + miss.y * weighted[y]};
      }
      ++i;
    }
  }
  return all;
}

}  // namespace lenstile
