#pragma once

#include "core/tuning.hpp"
#include "likelihood/arcs/arc_system.hpp"
#include "likelihood/term.hpp"

namespace lenstile {

/// The pixels, sources and priors that suit one lens, the anchor. They are held while its
/// neighbours are compared.
struct ArcModel {
  std::shared_ptr<const ArcPixels> pixels;
  std::vector<ArcSource> sources = {};
  /// For each source, a grid that shows all that was fitted of it.
  std::vector<Grid> grids = {};
  /// At the anchor, where every solve starts.
  Vector coefficients = {};
  /// Of the sources and the light.
  double effective_dof = 0;
  /// Of the noise in units of σ², and the factor by which its correlations weaken the data.
  double variance = 1;
  double correlation = 1;
};

/// Finds each source's pixels, lattices and prior, from the lens and the data alone. A `rough`
/// source has no detail that a lens from positions would blur. Refuses a source with no pixels.
/// Collective: each rank makes the whole model, and takes every choice from the root.
ArcModel adapt_arcs(const Communicator& comm, std::span<const TiedSource> sources,
                    ConstValues anchor, bool rough);

/// The arcs' χ² and the sources' prior at the best sources and light, over the noise's variance.
/// The determinants of the evidence are left out, since the sources' frames move so as to hold
/// them.
class ArcsTerm : public Term {
 public:
  explicit ArcsTerm(ArcModel model) : model_(std::move(model)) {}

  const ArcModel& model() const { return model_; }
  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override {
    return expand(&pool, domain, point);
  }
  Quadratic differentiate(const Domain& domain, ConstValues point) override {
    return expand(nullptr, domain, point);
  }
  ArcSystem::Solution solve(const ArcSystem& system,
                            double tolerance = tuning.arcs.value_tolerance) const;

 private:
  double noise() const { return model_.variance * model_.correlation; }
  /// With a pool, it has the curvature too.
  Quadratic expand(TaskPool* pool, const Domain& domain, ConstValues point) const;
  ArcSystem system_at(ConstValues point, std::vector<std::size_t> axes) const;
  Matrix curvature(TaskPool& pool, const ArcSystem& system, const ArcSystem::Gradients& gradients,
                   std::span<const std::size_t> axes) const;

  ArcModel model_;
};

}  // namespace lenstile
