#pragma once

#include "lenstile/model/scene.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

/// −2 ln λ, where λ is the geometric mean of the norm of ∂β/∂θ at the listed images.
///
/// A sheet of mass shrinks the source plane by λ, and with it the missing mass that the images
/// need. Its prior would then favour any lens that magnifies more. The volume of the posterior
/// shrinks as well, by λ for each amplitude that the data settle, and this term stands for that.
class SheetTerm : public Term {
 public:
  /// The scene must outlive it.
  explicit SheetTerm(const Scene& scene) : scene_(scene) {}

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;

 private:
  const Scene& scene_;
};

}  // namespace lenstile
