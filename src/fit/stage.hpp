#pragma once

#include "lenstile/model/fit.hpp"
#include "lenstile/model/invert.hpp"

/// A fit is a list of stages, each of which takes one FitState to the next.
namespace lenstile {

/// All that a stage hands on. Points lie in the unit cube: first come the scene's free parameters,
/// and then any amplitudes of missing mass, corrections at the images or clumps of the source, in
/// an order that the config's does not change.
struct FitState {
  /// Best first.
  std::vector<Candidate> basins = {};
  /// The priors' centre, with the light's fitted shape.
  Vector light_point = {};
  /// Where the priors and the noise of the last stages were measured.
  Vector anchor = {};
  /// About the best basin.
  Matrix covariance = {};
  /// The positions count as if their errors were this many times σ.
  double position_scale = 1;
  /// As in LensFit.
  double lambda = 0;
  double envelope = 0;
  double error_scale = 1;
  /// By the source's section: its grid, and x and y of each image that has a correction.
  std::map<std::string, Grid> grids = {};
  std::map<std::string, Vector> sites = {};
  /// x, y and the radius of each object that is left out, in the arcseconds of the image's grid.
  Vector neighbours = {};
  /// For a source with no grid: the lens that sets its frame, and the numbers of its Adaptation.
  Vector frame_point = {};
  Vector adaptation = {};
  /// That of a galaxy's masks, if the fit has widened them.
  double mask_radius = 0;
  /// The band in which its lens was found.
  double finding_band = 0;
  /// Whether any power law is still isothermal.
  double holds_slopes = 0;
  /// The parts of a FittedMissingMass, by name, or none.
  std::map<std::string, Vector> missing_mass = {};
  /// Of the posterior's cost at the best point. It is not zero against a prior's edge.
  Vector gradient = {};
  /// The parts of a SubhaloScan, by name.
  std::map<std::string, Vector> scan = {};
  /// What the stages measured for the verdict, by name.
  std::map<std::string, double> figures = {};
  Warnings warnings = {};

  const Vector& best() const { return basins.front().point; }
  Optimum optimum() const { return {basins.front(), covariance}; }
  void take(Optimum found) {
    covariance = std::move(found.covariance);
    basins.front() = {std::move(found.point), found.value};
  }
};

struct Stage {
  std::string name;
  /// Collective on the evaluator's pool. What it gives depends only on the state, the scene and the
  /// options; anything else that it keeps is a cache.
  std::function<void(Evaluator&, FitState&)> run;
  /// It has few tasks, and so runs on the evaluator's wide pool.
  bool wide = true;
  /// Whether it depends on how many generations are allowed, which may change on resuming.
  bool counts_generations = false;
};

/// What the last stage minimised.
struct Target {
  Domain domain;
  SmoothCost cost;
};

struct Plan {
  std::vector<Stage> stages;
  /// For a finished state. Collective.
  std::function<Target(TaskPool&, const FitState&)> target;
  /// The sources as they were fitted, if they are not simply those of `invert`. Collective on one
  /// group.
  std::function<Reconstruction(const Communicator&, const FitState&)> reconstruct = {};
  /// If not, its groups only split an evaluation that fits on one rank, and chains do better apart.
  bool samples_on_wide_pool = true;
};

/// The scene and the options must outlive the plan.
Plan plan_fit(const Scene& scene, const SearchOptions& options);
FitState first_state(const Scene& scene);
void run_stage(const Stage& stage, Evaluator& evaluator, FitState& state);
/// A finished state and any chains, over the scene's own parameters.
LensFit result_of(const Scene& scene, const FitState& state, std::vector<Chain> chains = {});

/// The scene's objective, calibrated at `reference`. The scene must outlive it. Collective.
SmoothCost smooth_objective(const Communicator& comm, const Scene& scene,
                            const SearchOptions& options, const Vector& reference);

/// The parts of a plan.
Stage position_search_stage(const Scene& scene, const SearchOptions& options);
/// That, and then any missing mass.
std::vector<Stage> position_stages(const Scene& scene, const SearchOptions& options);
Plan position_plan(const Scene& scene, const SearchOptions& options);
Plan grid_plan(const Scene& scene, const SearchOptions& options);
Plan galaxy_plan(const Scene& scene, const SearchOptions& options);
Plan field_plan(const Scene& scene, const SearchOptions& options);

/// With only the first so many axes of each point.
FitState leading(FitState state, std::size_t axes);

/// Refuses the positions of a veto, if the best lens that a search found fails them.
void refuse_unmet_positions(const Scene& scene, const Candidate& best);

void copy_axes(const std::vector<bool>& flags, ConstValues from, Values to);

/// The axes that move the lens, a system's redshift or the delays, with the others frozen at
/// `point`.
Domain lensing_domain(const Parameters& parameters, ConstValues point);

}  // namespace lenstile
