#pragma once

#include "fit/imaging/band_model.hpp"
#include "fit/model_evidence.hpp"
#include "parallel/teams.hpp"

namespace lenstile {

/// The bands that the stages of a fit with no grid share, spread over a group of ranks by their
/// cost. All that makes or uses a term is collective on that group.
class SourceModels {
 public:
  using BandJob = std::function<Vector(BandModel&, std::size_t band)>;

  /// The scene must outlive it.
  explicit SourceModels(const Scene& scene) : scene_(scene) {}

  const Scene& scene() const { return scene_; }
  /// The ranks that share each evaluation from now on.
  SourceModels& on(const Communicator& group);
  /// All that is searched, with any clumps of the best point.
  Domain domain(const FitState& state) const;
  /// For the state's adaptations; before there is one, for its clumps under the user's noise.
  Target target(const FitState& state);
  /// That, with the change in the determinants of the sources about the best point. A search
  /// `for_peak` also has the SlopeVolume.
  Target marginal_target(const FitState& state, bool for_peak = false);
  /// −2 ln Z of the pixels under the best lens.
  Estimate marginal_cost(const FitState& state);
  /// That, with the other terms, the priors and the SlopeVolume.
  double peak_cost(const FitState& state);
  /// In the frame: the brightest pixels of a galaxy's arcs, which have nine tenths of their (S/N)².
  std::vector<Point> bright_places(const FitState& state);
  /// Runs a job for each of the first so many bands, and gives all ranks every answer.
  std::vector<Vector> for_bands(std::size_t count, const BandJob& job);

  /// Each sets the state's adaptations for its best point.
  /// A light whose own terms cannot adjust its shape is refitted, even if that is not asked for.
  void measure_noise(Evaluator& evaluator, FitState& state, bool refits_light = false);
  /// The first call takes the clumps out of the point, and into the source's prior.
  void adapt_splines(Evaluator& evaluator, FitState& state);
  /// For a field: every band's sources and noise, under the best point.
  void outline_sources(Evaluator& evaluator, FitState& state, bool rough);
  /// Gives every band a source, which for splines rests on new clumps. Only the first call
  /// `surveys` them, so that every rival lens has to explain the same pixels.
  void renew_sources(Evaluator& evaluator, FitState& state, bool surveys);

 private:
  void staff(std::size_t bands);
  Posterior terms_of(const FitState& state);
  /// One step, whose answer is the numbers of each band's new adaptation.
  Vector adapt(Evaluator& evaluator, const Vector& question, std::size_t bands,
               const std::function<Adaptation(BandModel&, std::size_t band)>& make);
  /// Points the further bands' images, and masks the neighbours that each band still shows. Returns
  /// the axes of each band's new clumps, unless a neighbour has outdated them.
  std::vector<Vector> survey_bands(Evaluator& evaluator, FitState& state);

  const Scene& scene_;
  Communicator group_ = Communicator::self();
  Teams teams_;
  std::vector<BandModel> bands_;
};

/// The sources' models for a scene with a state's mask and missing mass, which may change.
class WholeModels {
 public:
  /// The scene must outlive it.
  explicit WholeModels(const Scene& smooth) : smooth_(smooth) {}

  const Scene& smooth() const { return smooth_; }
  /// They last until it is asked for those of another missing mass.
  SourceModels& models(const FitState& state);

 private:
  const Scene& smooth_;
  Scene whole_;
  std::unique_ptr<SourceModels> models_;
  std::map<std::string, Vector> made_for_;
};

/// The sources as they were fitted, with their errors from the state's covariance. Collective.
Reconstruction reconstruct_source(const Communicator& comm, SourceModels& models,
                                  const FitState& state);

/// A rough one only polishes the lens, under the source's old prior.
enum class Refit { rough, finished };
/// Takes a finished state through the last stages again. Its scene may have changed. Collective.
FitState refit_source(const Communicator& group, const Scene& scene, FitState state,
                      Refit how = Refit::finished);

/// For a lens that is given. Collective.
Reconstruction invert_gridless(const Communicator& comm, const Scene& scene);

/// `invert` for a field: the lens is held, and any corrections are fitted. Collective.
Reconstruction invert_field(const Communicator& comm, const Scene& scene, const Vector& point);

}  // namespace lenstile
