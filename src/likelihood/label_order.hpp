#pragma once

#include "lenstile/model/scene.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

/// Two halos of one model whose priors overlap may trade places, and the lens is then the same.
/// This rules out a point at which they are nearer each other's best values than their own, so that
/// a name means one halo all along a chain.
class LabelOrder : public Term {
 public:
  /// The scene must outlive it.
  LabelOrder(const Scene& scene, ConstValues best);

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;

 private:
  /// A parameter that both have free, and how far apart the best lens has the two.
  struct Shared {
    std::size_t first;
    std::size_t second;
    double best_gap = 0;
  };
  /// As a share of their ranges.
  double gap(const Shared& shared, ConstValues point) const;

  const Parameters& parameters_;
  std::vector<std::vector<Shared>> pairs_;
};

}  // namespace lenstile
