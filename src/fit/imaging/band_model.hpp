#pragma once

#include "fit/stage.hpp"
#include "likelihood/imaging/spline_term.hpp"

namespace lenstile {

/// Each source's lens, with the corrections at the state's sites.
std::vector<SourceLens> lenses_of(const Scene& scene, const FitState& state);
/// For the sources that a band shows.
Adaptation blank_adaptation(const Scene& scene, const FitState& state, std::size_t band);
/// Those of the bands that the fit has taken up, which are at least the first.
std::vector<Adaptation> adaptations_of(const Scene& scene, const FitState& state);

/// Where the first band shows the point images, if the fit has measured that.
std::vector<Point> point_places(const Scene& scene, const FitState& state);

/// One band's pixels and sources at full resolution. They are made when first needed, and kept.
/// Every call is collective on the crew, whose ranks share a galaxy's loops or a field's tiles.
class BandModel {
 public:
  /// The scene must outlive it.
  BandModel(const Scene& scene, std::size_t band, Crew crew)
      : scene_(&scene), band_(band), crew_(std::move(crew)) {}

  /// Of the adaptation's splines or, if it has none, of a point's clumps.
  std::shared_ptr<SourceTerm> term(const FitState& state, const Adaptation& adaptation);

  /// These two are for a point that has clumps unless the adaptation has splines.
  Adaptation with_noise(const FitState& state, Adaptation adaptation, ConstValues point);
  /// The first call takes the clumps into the source's prior.
  Adaptation with_splines(const FitState& state, Adaptation adaptation, ConstValues point);
  /// From the axes of some clumps under the state's best lens. With none, they are grown afresh.
  Adaptation renewed(const FitState& state, const Adaptation& old, bool knows_noise,
                     ConstValues clumps);
  /// A field's sources and noise under the state's best lens, in outlines that have grown to hold
  /// them. A `rough` source has no detail that a lens from positions would blur. It ends
  /// unfinished if the evaluator gives up.
  Adaptation outlined(Evaluator& evaluator, const FitState& state, Adaptation adaptation,
                      bool rough);

  /// −2 log likelihood under the best lens, normalised, with the sources and the light
  /// marginalised. A field's is of the pixels near its listed images, and NaN if those miss most of
  /// the arcs.
  double marginal_cost(const FitState& state, const Adaptation& adaptation);

  /// The pixels' weights, and then all their light that is not the galaxy's.
  Vector weights_and_arcs(const FitState& state, const Adaptation& adaptation);
  /// The light's shape that best fits what those leave. This one is collective on `comm`.
  Vector refit_light(const Communicator& comm, const FitState& state, const Adaptation& adaptation,
                     ConstValues weights_and_arcs);

 private:
  const std::shared_ptr<const Cutout>& cutout(const Adaptation& adaptation);
  std::shared_ptr<BandPixels> pixels(const FitState& state, const Adaptation& adaptation);
  /// With new nodes for sources of a `known` brightness, and their priors learnt.
  std::shared_ptr<SplineTerm> refined(const FitState& state, Adaptation adaptation,
                                      std::span<const Brightness> known, double most_nodes);
  /// Ranks must go on from the same bits, as they would from a step of the journal.
  Adaptation of_root(const Adaptation& own) const;

  const Scene* scene_;
  std::size_t band_;
  Crew crew_;
  std::shared_ptr<const Cutout> cutout_;
  Vector cutout_made_for_;
  std::shared_ptr<BandPixels> pixels_;
  std::array<Vector, 3> pixels_made_for_;
  /// Those, under the last noise.
  std::shared_ptr<BandPixels> weighted_;
  Vector weighted_made_for_;
  std::shared_ptr<SourceTerm> term_;
  std::array<Vector, 3> term_made_for_;
};

}  // namespace lenstile
