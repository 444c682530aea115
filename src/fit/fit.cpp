#include "lenstile/model/fit.hpp"

#include "likelihood/objective.hpp"
#include "fit/scout.hpp"

namespace lenstile {
namespace {

/// A basin this far behind in −2 log evidence is given up.
constexpr double hopeless = 80;

/// Rough stages place their own grids. Only where several sources share the image, so that the arcs
/// do not say whose they are, does a given grid keep its place and extent.
std::vector<GridRequest> rough_requests(const Scene& scene, double pixel_scale) {
  std::vector<GridRequest> requests(scene.sources.size());
  for (std::size_t k = 0; k < requests.size() && requests.size() > 1; ++k) {
    const GridRequest& given = scene.sources[k].grid;
    if (scene.sources[k].region || !given.is_complete()) {
      continue;
    }
    const double coarsening = std::clamp(0.5 * pixel_scale / *given.pixel_scale, 1.0,
                                         std::max(1.0, given.size->nx / 8.0));
    const auto fewer = [&](int n) { return static_cast<int>(std::ceil(n / coarsening)); };
    requests[k] = {Size{fewer(given.size->nx), fewer(given.size->ny)},
                   *given.pixel_scale * coarsening, given.x, given.y};
  }
  return requests;
}

/// A large image pins its lens down, and each evaluation of it is costly.
bool is_large(const Scene& scene) { return scene.observation.used >= 1e5; }

/// Under an envelope the errors are small enough for the noise of two probes to matter.
CostOptions cost_options(const Scene& scene, const SearchOptions& search, Objective objective,
                         SourcePrior prior) {
  const int probes = is_large(scene) ? 1 : (prior.envelope > 0 ? 6 : 2);
  return {objective, search.iterations, search.probes.value_or(probes)};
}

/// Those among which the evidence chooses for the last stages.
std::vector<SourcePrior> last_priors(const Scene& scene, const SearchOptions& search) {
  const bool has_prior = search.objective != Objective::chi2 && search.objective != Objective::gcv;
  if (!has_prior || search.envelope == 0 || search.version < 2 ||
      (!search.envelope && (is_large(scene) || search.lambda))) {
    return {{search.regularisation}};
  }
  std::vector<SourcePrior> priors;
  for (const double steepness : search.envelope ? Vector{*search.envelope} : Vector{1, 3, 5, 8}) {
    priors.push_back({search.enveloped_regularisation, steepness});
  }
  return priors;
}

/// At full resolution, under the best of the priors; the model adopts it.
Calibration calibrate_at(Evaluator& evaluator, ForwardModel& model, const Vector& point,
                         std::vector<SourcePrior> priors, std::optional<double> lambda) {
  Calibration best = std::ranges::min(
      calibrate(evaluator, model, {point},
                {model.scene().grid_requests(), std::move(priors), std::nullopt, lambda}),
      {}, &Calibration::score);
  adopt(model, best);
  return best;
}

Points points_of(const std::vector<Candidate>& candidates) {
  Points points(candidates.size());
  std::ranges::transform(candidates, points.begin(), &Candidate::point);
  return points;
}

class Search {
 public:
  Search(Evaluator& evaluator, const Scene& scene, const SearchOptions& options)
      : evaluator_(evaluator),
        scene_(scene),
        options_(options),
        fine_(std::in_place, evaluator.pool().group(), scene, Resolution::full(scene)),
        light_point_(fit_light_shape(evaluator, *fine_, options.global.seed)),
        lens_domain_(
            scene.parameters.domain().only(scene.parameters.axes_of("lens."), light_point_)),
        domain_(scene.parameters.searched(light_point_)) {
    if (options.version < 2) {
      lens_domain_.ellipses.clear();
      domain_.ellipses.clear();
    }
    fit_light_amplitudes();
  }

  LensFit run(const std::optional<SamplerOptions>& sampler) {
    std::vector<Candidate> basins{{light_point_}};
    if (!lens_domain_.free_axes().empty()) {
      basins = options_.coarse_to_fine ? search_coarse_to_fine() : search_plainly();
    }

    widen();
    evaluator_.begin_stage("polish");
    if (options_.polish) {
      const CalibrationOptions fine{scene_.grid_requests(), plain_prior(), std::nullopt,
                                    options_.lambda};
      rank(*fine_, basins, fine);
      for (Candidate& basin : basins) {
        basin = polish(evaluator_, domain_,
                       calibrated_at(basin.point, plain_prior(), Objective::penalised), basin.point,
                       10, 1);
      }
      rank(*fine_, basins, fine);
    }
    const std::vector<SourcePrior> priors = last_priors(scene_, options_);
    evaluator_.begin_stage(priors.front().envelope > 0 ? "envelope" : "final");
    const SmoothCost cost = calibrated_at(basins.front().point, priors, options_.objective);
    evaluator_.begin_stage("final");
    LensFit fit;
    fit.best =
        polish(evaluator_, domain_, cost, basins.front().point, options_.polish ? 20 : 0, 0.1);
    if (options_.polish && options_.follow_valley.value_or(!is_large(scene_))) {
      evaluator_.begin_stage("valley");
      fit.best = follow_valley(evaluator_, domain_, cost, fit.best);
    }
    fit.lambda = calibration_.lambda;
    fit.envelope = calibration_.prior.envelope;
    fit.error_scale = std::sqrt(calibration_.variance * calibration_.correlation);
    warn_of_modes(fit, cost, basins);
    warn_of_edges(fit);
    if (sampler) {
      evaluator_.begin_stage("sample");
      fit.chains = sample_posterior(evaluator_, domain_, cost.value, fit.best, *sampler);
    }
    fine_->aim(fit.best.point);
    fit.grids = fine_->grids();
    return fit;
  }

 private:
  void fit_light_amplitudes() {
    fine_->shape_light(light_point_);
    light_ = fine_->light(light_point_, fine_->projection().amplitudes(fine_->data()));
  }

  void widen() {
    if (evaluator_.widen()) {
      fine_.emplace(evaluator_.pool().group(), scene_, Resolution::full(scene_));
      fit_light_amplitudes();
    }
  }

  std::vector<SourcePrior> plain_prior() const { return {{options_.regularisation}}; }

  ForwardModel rough_model(int binning) {
    ForwardModel model(fine_->comm(), scene_, Resolution::rough(scene_, binning));
    if (!scene_.lights.empty()) {
      model.subtract_light(*fine_, light_);
    }
    return model;
  }

  std::vector<Candidate> scout_at(int binning) {
    ForwardModel model = rough_model(binning);
    return scout(
        evaluator_, model, lens_domain_,
        scout_cost(model, light_point_,
                   rough_requests(scene_, model.resolution().observation.grid.pixel_scale)),
        options_.global);
  }

  void refine(std::vector<Candidate>& basins, int binning) {
    ForwardModel model = rough_model(binning);
    const CalibrationOptions rough{
        rough_requests(scene_, model.resolution().observation.grid.pixel_scale), plain_prior(),
        light_point_};
    evaluator_.begin_stage(text("refine ", binning, 'x', binning));
    const std::vector<Calibration> calibrations =
        calibrate(evaluator_, model, points_of(basins), rough);
    for (std::size_t i = 0; i < basins.size() && options_.polish; ++i) {
      adopt(model, calibrations[i]);
      basins[i] =
          polish(evaluator_, lens_domain_,
                 lens_cost(model, calibrations[i], {.frozen_light = true}), basins[i].point, 12, 1);
    }
    rank(model, basins, rough);
  }

  std::vector<Candidate> search_coarse_to_fine() {
    int binning = coarsest_binning(scene_.observation);
    std::vector<Candidate> basins = scout_at(binning);
    widen();
    refine(basins, binning);
    for (binning /= 2; binning > 1; binning /= 2) {
      refine(basins, binning);
    }
    basins.resize(std::min<std::size_t>(basins.size(), 2));
    return with_light_placed(std::move(basins));
  }

  /// The optimiser alone, on the objective itself at full resolution.
  std::vector<Candidate> search_plainly() {
    evaluator_.begin_stage("seed");
    const GlobalOptions one_generation{
        .particles = options_.global.particles, .generations = 1, .seed = options_.global.seed};
    const Candidate seed =
        global_search(evaluator_, lens_domain_,
                      scout_cost(*fine_, light_point_, rough_requests(scene_, 0)), one_generation)
            .front();
    evaluator_.begin_stage("swarm");
    GlobalOptions thorough = options_.global;
    thorough.tolerance = options_.polish ? thorough.tolerance : 1e-5;
    std::vector<Candidate> basins =
        global_search(evaluator_, domain_,
                      calibrated_at(seed.point, plain_prior(), options_.objective).value, thorough);
    basins.resize(std::min<std::size_t>(basins.size(), 2));
    return basins;
  }

  /// A parameter that light and lens share has a value from each. Both are tried.
  std::vector<Candidate> with_light_placed(std::vector<Candidate> basins) const {
    const std::vector<bool> moves_light = scene_.parameters.axes_of("light.");
    Candidate as_light = basins.front();
    for (std::size_t i = 0; i < moves_light.size(); ++i) {
      as_light.point[i] = moves_light[i] ? light_point_[i] : as_light.point[i];
    }
    if (as_light.point != basins.front().point) {
      basins.push_back(as_light);
    }
    return basins;
  }

  /// Orders the basins by their evidence, and drops the twins and the hopeless.
  void rank(ForwardModel& model, std::vector<Candidate>& basins,
            const CalibrationOptions& options) {
    if (basins.size() == 1) {
      return;
    }
    const std::vector<Calibration> calibrations =
        calibrate(evaluator_, model, points_of(basins), options);
    for (std::size_t i = 0; i < basins.size(); ++i) {
      basins[i].value = calibrations[i].score + domain_.prior_cost(basins[i].point);
    }
    basins = distinct(std::move(basins), lens_domain_, 0.08);
    std::erase_if(basins, [limit = basins.front().value + hopeless](const Candidate& basin) {
      return basin.value > limit;
    });
  }

  SmoothCost calibrated_at(const Vector& point, std::vector<SourcePrior> priors,
                           Objective objective) {
    calibration_ = calibrate_at(evaluator_, *fine_, point, std::move(priors), options_.lambda);
    return lens_cost(*fine_, calibration_,
                     cost_options(scene_, options_, objective, calibration_.prior));
  }

  void warn_of_modes(LensFit& fit, const SmoothCost& cost, const std::vector<Candidate>& basins) {
    for (std::size_t k = 1; k < basins.size(); ++k) {
      const Vector& other = basins[k].point;
      const auto sigmas = [&](std::size_t i) {
        return std::abs(domain_.offset(i, fit.best.point[i], other[i])) /
               std::sqrt(fit.best.covariance(i, i));
      };
      const std::size_t axis = std::ranges::max(domain_.free_axes(), {}, sigmas);
      const double behind =
          evaluator_.values(domain_, {other}, cost.value).front() - fit.best.value;
      if (sigmas(axis) > 5 && behind < 25) {
        const FreeParameter& parameter = scene_.parameters.free()[axis];
        fit.warnings.push_back(text("there is a second mode, at ", parameter.name, " = ",
                                    parameter.value(other[axis]),
                                    ", whose objective is higher by only ", behind));
      }
    }
  }

  void warn_of_edges(LensFit& fit) const {
    for (const std::size_t i : domain_.free_axes()) {
      const double margin = std::min(fit.best.point[i], 1 - fit.best.point[i]);
      if (!domain_.axes[i].periodic &&
          margin < std::min(0.02, 2 * std::sqrt(fit.best.covariance(i, i)))) {
        const FreeParameter& parameter = scene_.parameters.free()[i];
        fit.warnings.push_back(
            text(parameter.name, " = ", parameter.value(fit.best.point[i]),
                 " is at the edge of its prior, so its value and error may be wrong"));
      }
    }
  }

  Evaluator& evaluator_;
  const Scene& scene_;
  const SearchOptions& options_;
  /// Always holds one; it is made anew when the groups widen.
  std::optional<ForwardModel> fine_;
  Vector light_point_;
  Vector light_;
  Domain lens_domain_;
  Domain domain_;
  Calibration calibration_;
};

}  // namespace

int coarsest_binning(const Observation& observation) {
  int binning = observation.used > 4000 ? 2 : 1;
  while (observation.used / (binning * binning) > 12000) {
    binning *= 2;
  }
  return binning;
}

LensFit fit_lens(Evaluator& evaluator, const Scene& scene, const SearchOptions& options,
                 const std::optional<SamplerOptions>& sampler) {
  return Search(evaluator, scene, options).run(sampler);
}

Vector fit_light(const Communicator& comm, const Scene& scene) {
  const Parameters& parameters = scene.parameters;
  if (std::ranges::count(parameters.axes_of("light."), true) == 0) {
    return parameters.domain().centre();
  }
  TaskPool pool(comm, comm.size());
  Evaluator evaluator(pool);
  ForwardModel model(comm, scene, Resolution::full(scene));
  return fit_light_shape(evaluator, model, 1);
}

Cost make_objective(const Communicator& comm, const Scene& scene, const SearchOptions& options,
                    const Vector& reference) {
  TaskPool pool(comm, comm.size());
  Evaluator evaluator(pool);
  const auto model = std::make_shared<ForwardModel>(comm, scene, Resolution::full(scene));
  const Calibration calibration =
      calibrate_at(evaluator, *model, reference, last_priors(scene, options), options.lambda);
  return
      [model, cost = lens_cost(*model, calibration,
                               cost_options(scene, options, options.objective, calibration.prior))
                         .value](ConstValues point) { return cost(point); };
}

}  // namespace lenstile
