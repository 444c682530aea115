#pragma once

#include "fit/model_evidence.hpp"
#include "lens/missing_mass.hpp"
#include "likelihood/marginal_lens.hpp"

/// The mass that a config lacks, as a fit sizes and holds it.
namespace lenstile {

/// What the evidence sets.
struct MissingMassSizes {
  /// The rms deflection of the octave whose spacing is half the images' reach, in arcseconds.
  double field;
  /// That grows as this power of the spacing.
  double slope;
  /// Of the members' masses about their scaling relation.
  double scatter;
  /// Of the smooth lens's convergence, which the basis was made to follow.
  double power = 0;

  MissingMassBasis::Sizes of_parts() const;
};

struct FittedMissingMass {
  MissingMassBasis basis;
  MissingMassSizes sizes;
  std::vector<Probe> probes;
  /// As in Scene.
  double chi2 = 0;

  /// Empty if the fit has none.
  static std::optional<FittedMissingMass> of(const FitState& state);
  void store(FitState& state) const;
  /// The name of the slope that a galaxy's goes with, or none. A shallower slope shrinks the source
  /// plane and the mass that the data ask for, so a prior that did not shrink too would favour it.
  std::string followed(const Scene& scene) const;
  /// That slope less one, or one.
  double strength(const Scene& scene, ConstValues point) const;
  MissingMassModes modes() const { return {basis, sizes.of_parts(), probes}; }
};

/// A standard normal parameter spans this many σ on its axis.
double amplitude_span();
Vector amplitudes_at(const Scene& scene, const FittedMissingMass& mass, ConstValues point);

/// Whether the listed images are few enough for missing mass, and for errors of predictions.
bool has_few_enough_images(const Scene& scene);
bool may_have_missing_mass(const Scene& scene, const SearchOptions& options);
/// Whether the state has some that its listed images sized.
bool has_cluster_mass(const Scene& scene, const FitState& state);
/// It follows the search of the positions, and leaves the state alone unless the evidence asks.
Stage missing_mass_stage(const Scene& scene);
/// The sizes that a target with the pixels asks for, if they are clearly better than the state's.
std::optional<MissingMassSizes> sizes_by_pixels(Evaluator& evaluator, const Target& target,
                                                const Scene& scene, const FitState& state);

/// These two copy a scene, and add any missing mass of a state. In the first its amplitudes are
/// axes, as in the state's points. In the second they are held at the best.
Scene with_free_missing_mass(Scene scene, const FitState& state);
Scene with_best_missing_mass(Scene scene, const FitState& state);
/// Those of the best point.
Vector missing_mass_weights(const Scene& scene, const FitState& state);

/// Gives the state this mass, with probes at any listed images of a cluster and at some further
/// places. The rays of those are bent as they were.
void replace_missing_mass(const Scene& scene, FittedMissingMass mass, std::span<const Point> places,
                          FitState& state);
/// For `SmoothCost::bent`. The data hold the rays far more tightly than they do the smooth lens, so
/// the missing mass takes up what that does to them beyond first order. The scene must outlive it.
std::function<Vector(const Path&)> bent_by_missing_mass(const Scene& scene, const FitState& state);
/// Measures `FittedMissingMass::chi2` at the best point.
void renew_missing_mass_chi2(const Scene& scene, FitState& state);

/// Of a finished state. The scene must outlive these.
std::shared_ptr<MarginalLens> marginal_lens(const Scene& scene, const FitState& state);
Target marginal_target(const Scene& scene, const FitState& state);
Target marginal_target(const Scene& scene, const FitState& state,
                       const std::shared_ptr<MarginalLens>& lens);
/// As `measure_evidence`, with the missing mass marginalised.
void measure_evidence_with_missing_mass(Evaluator& evaluator, const Scene& scene,
                                        Estimate of_pixels, FitState& state);

}  // namespace lenstile
