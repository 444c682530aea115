#pragma once

#include "likelihood/linear_images.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

/// The cost of the smooth lens θ, with the amplitudes z of any missing mass marginalised.
///
/// A fit ends with a parabola over u = (θ, z). The data depend on u only through where rays land,
/// and in the landings that parabola holds far out, though in θ the posterior bends. So the listed
/// images' rays are traced through the smooth lens, and the amount e by which they stray from first
/// order is turned into the least change of u that would do the same. The parabola is read there:
///
///     v = (θ − θ₀, 0) + J⁺ e,    cost = min over z of Q(v + (0, z − z₀)) + |z|² + |e − J J⁺ e|².
///
/// That is a quadratic form in θ and the landings, and needs no pixel and no lens equation.
class MarginalLens : public Term {
 public:
  /// `whole` is the same scene with any missing mass free, and the optimum is over its axes and
  /// perhaps more. The gradient there may be empty for zero. `smooth` must outlive it. Null if the
  /// covariance is not one.
  static std::shared_ptr<MarginalLens> about(const Scene& smooth, const Scene& whole,
                                             const Optimum& best, ConstValues gradient,
                                             double error_scale);

  const Domain& domain() const { return domain_; }
  /// The log determinant that marginalising z adds.
  double occam() const { return occam_; }
  /// A draw of z for a smooth lens, from a standard normal number for each amplitude.
  Vector amplitudes(ConstValues point, ConstValues normals) const;

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  Quadratic differentiate(const Domain& domain, ConstValues point) override {
    return expand(*smooth_, domain, point, false);
  }
  Quadratic differentiate_roughly(const Domain& domain, ConstValues point) override;

 private:
  Bundle rays_at(ConstValues point, std::span<const std::size_t> axes) const;
  /// The offsets of θ and of the landings from the best lens's.
  Vector offsets(ConstValues point, std::span<const Point> landings) const;
  Vector offsets(ConstValues point) const;
  Quadratic expand(const Scene& scene, const Domain& domain, ConstValues point,
                   bool with_curvature) const;

  const Scene* smooth_ = nullptr;
  std::optional<Scene> tabulated_;
  Domain domain_;
  Vector best_;
  Bundle rays_;
  Vector landings_;
  /// Over the offsets.
  Quadratic form_;
  double occam_ = 0;
  /// z = best + response · offsets + scatter · normals
  Vector best_amplitudes_;
  Matrix response_;
  Matrix scatter_;
};

}  // namespace lenstile
