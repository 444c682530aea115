#pragma once

#include "fit/stage.hpp"
#include "likelihood/arcs/arc_model.hpp"

namespace lenstile {

/// What the stages of a fit to tied sources share: the model at the state's anchor, made when first
/// needed and then kept.
class ArcModels {
 public:
  explicit ArcModels(const Scene& scene) : scene_(scene) {}

  const Scene& scene() const { return scene_; }
  /// Gives the state its sites, and its best point their corrections, which start at zero.
  /// Collective.
  void place_corrections(const Communicator& comm, FitState& state) const;
  Domain domain(const FitState& state) const { return tie(state).second; }
  /// Collective.
  std::shared_ptr<ArcsTerm> term(const Communicator& comm, const FitState& state,
                                 bool rough = false);
  Target target(const Communicator& comm, const FitState& state, bool rough = false);

 private:
  /// The sources, and the cube with their corrections.
  std::pair<std::vector<TiedSource>, Domain> tie(const FitState& state) const;

  const Scene& scene_;
  std::pair<Vector, bool> made_for_;
  std::shared_ptr<ArcsTerm> term_;
};

/// The sources, model and residual of a term at one lens. Collective.
Reconstruction reconstruct_arcs(const Communicator& comm, const Scene& scene, const ArcsTerm& term,
                                ConstValues point);

/// `invert` for tied sources: the lens is held, and any corrections are fitted. Collective.
Reconstruction invert_arcs(const Communicator& comm, const Scene& scene, const Vector& point);

}  // namespace lenstile
