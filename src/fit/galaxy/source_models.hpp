#pragma once

#include "fit/stage.hpp"
#include "likelihood/galaxy/adaptation.hpp"
#include "likelihood/galaxy/source_term.hpp"

namespace lenstile {

/// The terms at full resolution that the stages of a fit with no grid share. They are made from the
/// state when first needed, and kept. All that makes or uses one is collective on the crew.
class SourceModels {
 public:
  /// The scene must outlive it.
  explicit SourceModels(const Scene& scene) : scene_(scene) {}

  const Scene& scene() const { return scene_; }
  /// The ranks that share each evaluation from now on.
  SourceModels& on(const Communicator& group);
  /// All that is searched, with any clumps of the best point.
  Domain domain(const FitState& state) const;
  /// For the state's adaptation; before there is one, for its clumps under the user's noise.
  std::shared_ptr<SourceTerm> term(const FitState& state);
  Target target(const FitState& state);
  LightTerms light_terms(const FitState& state) const;

  /// Each is one step, which sets the state's adaptation for its best point.
  /// This also refits a light whose own terms cannot adjust its shape.
  void measure_noise(Evaluator& evaluator, FitState& state);
  /// The first call takes the clumps out of the point, and into the source's prior.
  void adapt_splines(Evaluator& evaluator, FitState& state);

 private:
  /// With the state's noise.
  std::shared_ptr<GalaxyPixels> pixels(const FitState& state);

  const Scene& scene_;
  Crew crew_;
  std::shared_ptr<const Cutout> cutout_;
  std::shared_ptr<GalaxyPixels> pixels_;
  std::pair<Vector, Vector> pixels_made_for_;
  std::shared_ptr<SourceTerm> term_;
  std::pair<Vector, Vector> term_made_for_;
};

/// The source as it was fitted, with its errors from the state's covariance. Collective.
Reconstruction reconstruct_source(const Communicator& comm, SourceModels& models,
                                  const FitState& state);

/// For a lens that is given. Collective.
Reconstruction invert_gridless(const Communicator& comm, const Scene& scene);

}  // namespace lenstile
