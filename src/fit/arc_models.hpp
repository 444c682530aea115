#pragma once

#include "fit/stage.hpp"
#include "likelihood/arcs/arc_model.hpp"

namespace lenstile {

/// What the stages of a fit to tied sources share: each band's model at the state's anchor, made
/// when first needed and then kept.
class ArcModels {
 public:
  explicit ArcModels(const Scene& scene) : scene_(scene) {}

  const Scene& scene() const { return scene_; }
  /// Gives the state its sites, and its best point their corrections, which start at zero.
  /// Collective.
  void place_corrections(const Communicator& comm, FitState& state) const;
  Domain domain(const FitState& state) const;
  /// Collective.
  const std::vector<std::shared_ptr<ArcsTerm>>& terms(const Communicator& comm,
                                                      const FitState& state, bool rough = false);
  Target target(const Communicator& comm, const FitState& state, bool rough = false);

 private:
  /// Each source's corrections by its section, and the cube with their axes.
  std::pair<std::map<std::string, LocalCorrections>, Domain> corrections(
      const FitState& state) const;
  /// Those that a band shows.
  std::vector<TiedSource> tie(const FitState& state, std::size_t band) const;

  const Scene& scene_;
  std::pair<Vector, bool> made_for_;
  std::vector<std::shared_ptr<ArcsTerm>> terms_;
};

/// The sources, model and residual of the bands' terms at one lens. Collective.
Reconstruction reconstruct_arcs(const Communicator& comm, const Scene& scene,
                                std::span<const std::shared_ptr<ArcsTerm>> terms,
                                ConstValues point);

/// `invert` for tied sources: the lens is held, and any corrections are fitted. Collective.
Reconstruction invert_arcs(const Communicator& comm, const Scene& scene, const Vector& point);

}  // namespace lenstile
