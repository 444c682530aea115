// The evidence sizes the missing mass about the lens so far, and the lens is fitted with it, in
// turn.

#include "core/pieces.hpp"
#include "core/tuning.hpp"
#include "fit/mode_evidence.hpp"
#include "likelihood/image_evidence.hpp"
#include "likelihood/main_lens.hpp"
#include "likelihood/positions.hpp"
#include "search/descend.hpp"

namespace lenstile {
namespace {

constexpr Tuning::MissingMass sizing = tuning.missing_mass;

MissingMassBasis basis_at(const Scene& scene, ConstValues point) {
  std::vector<ScaledGalaxy> galaxies;
  for (const auto& [section, model, distance_ratio] : scene.lenses) {
    if (model.galaxies &&
        (!scene.planes || scene.planes->plane_of(section) == scene.planes->main)) {
      std::ranges::move(model.galaxies(scene.parameters.of(section, point), distance_ratio),
                        std::back_inserter(galaxies));
    }
  }
  const auto [centre, reach] = constrained_circle(scene);
  return {centre, reach, std::move(galaxies)};
}

/// The sizes and the images' own errors, as a point of a unit cube.
class SizeSearch {
 public:
  /// −2 ln Z, for a factor on the images' σ and the sizes of the parts.
  using Evidence = std::function<double(double, const MissingMassBasis::Sizes&)>;

  SizeSearch(Evidence evidence, double sigma, double reach)
      : evidence_(std::move(evidence)),
        sigma_(sigma),
        ranges_{{{"errors", std::min(1.0, sizing.least_error / sigma), std::max(2.0, reach / sigma),
                  true},
                 {"field", 1e-5 * reach, 0.1 * reach, true},
                 {"slope", 0, 2},
                 {"scatter", 0.01, sizing.most_scatter, true}}} {}

  Vector point_of(double error_scale, const MissingMassSizes& sizes) const {
    Vector point{error_scale, sizes.field, sizes.slope, sizes.scatter};
    for (std::size_t k = 0; k < point.size(); ++k) {
      point[k] = std::clamp(ranges_[k].unit(point[k]), 0.0, 1.0);
    }
    return point;
  }
  double error_scale(ConstValues point) const { return ranges_[0].value(point[0]); }
  MissingMassSizes sizes(ConstValues point) const {
    return {ranges_[1].value(point[1]), ranges_[2].value(point[2]), ranges_[3].value(point[3])};
  }

  /// −2 ln of the posterior. A point with the errors alone has no missing mass.
  double cost(ConstValues point) const {
    const double excess =
        std::log(error_scale(point) * sigma_ / std::min(sigma_, sizing.likely_error)) /
        sizing.error_width;
    const double of_errors = std::pow(std::max(excess, 0.0), 2);
    if (point.size() == 1) {
      return of_errors + evidence_(error_scale(point), {});
    }
    const MissingMassSizes own = sizes(point);
    return of_errors + evidence_(error_scale(point), own.of_parts()) +
           std::pow((own.slope - sizing.slope) / sizing.slope_width, 2) +
           std::pow(std::log(own.scatter / sizing.scatter) / sizing.scatter_width, 2);
  }

  /// A compass search, since there are few axes and no gradient.
  Candidate best_from(Vector start) const {
    Candidate best{start, cost(start)};
    for (double step = 0.12; step > 0.004;) {
      const double before = best.value;
      for (std::size_t k = 0; k < 2 * start.size(); ++k) {
        Vector trial = best.point;
        trial[k / 2] = std::clamp(trial[k / 2] + (k % 2 == 0 ? step : -step), 0.0, 1.0);
        if (const double value = cost(trial); value < best.value) {
          best = {trial, value};
          k += 1 - k % 2;
        }
      }
      step /= best.value < before - 0.02 ? 1 : 2;
    }
    return best;
  }

  /// The peak may lie at an edge of what the data allow, and its errors are then too small. With
  /// the sizes marginalised, each part has the mean of its variance over their posterior. That is
  /// taken along each axis through the peak.
  Vector typical_about(const Candidate& peak) const {
    constexpr double negligible = 9;
    Vector typical = peak.point;
    for (std::size_t k = 0; k < typical.size(); ++k) {
      const FreeParameter& range = ranges_[k];
      const double step = 0.15 * (range.logarithmic ? range.value(0) : 1) / range.derivative(0);
      double weights = 1;
      double squares = std::pow(range.value(peak.point[k]), 2);
      for (const double sign : {-1, 1}) {
        Vector at = peak.point;
        for (double rise = 0; rise < negligible && std::abs((at[k] += sign * step) - 0.5) <= 0.5;) {
          rise = cost(at) - peak.value;
          weights += std::exp(-rise / 2);
          squares += std::exp(-rise / 2) * std::pow(range.value(at[k]), 2);
        }
      }
      typical[k] = range.unit(std::sqrt(squares / weights));
    }
    return typical;
  }

 private:
  Evidence evidence_;
  double sigma_;
  std::array<FreeParameter, 4> ranges_;
};

/// Returns by how much the new sizes change χ², or at first their gain over the smooth lens.
///
/// The field may be alike everywhere, as mass on the line of sight is; or go as the root of the
/// convergence, as clumps that are strewn like the mass do; or as the convergence, as an error in a
/// halo's shape does. The first round's evidence chooses.
double resize_missing_mass(const Scene& scene, FitState& state) {
  const std::optional<FittedMissingMass> old = FittedMissingMass::of(state);
  const Scene whole = with_best_missing_mass(scene, state);
  const Domain domain = lensing_domain(scene.parameters, state.light_point);
  const double sigma = median_sigma(scene.positions->systems);
  FittedMissingMass found{basis_at(scene, state.best()), {}, {}};
  double least = HUGE_VAL;
  double gain = 0;
  double smooth = 0;
  for (const double power : old ? Vector{old->sizes.power} : Vector{0, 0.5, 1}) {
    MissingMassBasis basis = found.basis;
    basis.follow(scene.deflector(state.best()), power);
    const ImageEvidence evidence(scene, whole, domain, state.best(), &basis);
    const SizeSearch search(std::bind_front(&ImageEvidence::cost, &evidence), sigma, basis.reach());
    const Vector start =
        old ? search.point_of(state.position_scale, old->sizes)
            : search.point_of(std::min(1.0, sizing.likely_error / sigma),
                              {0.01 * basis.reach(), sizing.slope, sizing.scatter});
    if (!old && least == HUGE_VAL) {
      smooth = search.best_from({start.front()}).value;
    }
    if (const Candidate best = search.best_from(start); best.value < least) {
      least = best.value;
      const Vector typical = search.typical_about(best);
      gain = old ? std::abs(search.cost(start) - search.cost(typical)) : smooth - least;
      found = {std::move(basis), search.sizes(typical), {}};
      found.sizes.power = power;
      state.position_scale = search.error_scale(typical);
    }
  }
  replace_missing_mass(scene, found, {}, state);
  return gain;
}

/// The rays are first brought together, which needs no image and gives the lens every one.
void fit_with_missing_mass(const Scene& scene, bool is_first, FitState& state) {
  const auto descend_on = [&](Miss miss) {
    const Scene whole = with_free_missing_mass(scene, state);
    const double weight = std::pow(state.position_scale, -2);
    const Posterior terms =
        miss == Miss::exact ? position_terms(whole, state.position_scale)
                            : Posterior().add(std::make_shared<PositionsTerm>(whole, miss), weight);
    state.basins = {descend(lensing_domain(whole.parameters, state.light_point), terms.cost(),
                            state.best(), static_cast<int>(tuning.positions.most_steps),
                            10 * tuning.positions.least_gain)};
  };
  if (is_first) {
    descend_on(Miss::scatter);
  }
  // The weight of SheetTerm comes from the last descent, so the first is made again.
  for (int pass = is_first ? 0 : 1; pass < 2; ++pass) {
    renew_missing_mass_chi2(scene, state);
    descend_on(Miss::exact);
  }
}

/// One step of the journal, whose answer is the state's own numbers.
void take_step(Evaluator& evaluator, FitState& state, const std::function<void(FitState&)>& step) {
  Pieces answer(evaluator.remember(state.best(), [&] {
    FitState own = state;
    step(own);
    Vector numbers{own.position_scale, own.basins.front().value, own.figures["sizes_gain"]};
    for (const Vector* part : {&own.basins.front().point, &own.missing_mass["basis"],
                               &own.missing_mass["sizes"], &own.missing_mass["probes"]}) {
      numbers.push_back(static_cast<double>(part->size()));
      numbers.insert(numbers.end(), part->begin(), part->end());
    }
    return numbers;
  }));
  const auto part = [&] { return answer.take(answer.take(1).front()); };
  const Vector figures = answer.take(3);
  state.position_scale = figures[0];
  state.figures["sizes_gain"] = figures[2];
  state.basins = {{part(), figures[1]}};
  state.light_point.resize(state.best().size(), 0.5);
  for (const char* name : {"basis", "sizes", "probes"}) {
    state.missing_mass[name] = part();
  }
}

}  // namespace

bool has_few_enough_images(const Scene& scene) {
  return !scene.positions ||
         static_cast<double>(scene.positions->places().size()) <= sizing.most_images;
}

bool may_have_missing_mass(const Scene& scene, const SearchOptions& options) {
  if (!options.missing_mass || scene.missing_mass) {
    return false;
  }
  if (scene.has_gridless_source()) {
    const std::vector<bool> moves_lens = scene.parameters.axes_of("lens.");
    return main_lens(scene) != nullptr && std::ranges::count(moves_lens, true) > 0;
  }
  return scene.positions &&
         static_cast<double>(scene.positions->systems.size()) >= sizing.fewest_systems &&
         (scene.has_tied_sources() || !scene.has_pixels());
}

std::optional<MissingMassSizes> sizes_by_pixels(Evaluator& evaluator, const Target& target,
                                                const Scene& scene, const FitState& state) {
  const FittedMissingMass mass = FittedMissingMass::of(state).value();
  const Vector found = evaluator.remember(state.best(), [&] {
    const ModeEvidence evidence(evaluator.pool(), target, scene, state);
    const SizeSearch search(
        [&](double, const MissingMassBasis::Sizes& sizes) { return evidence.cost(sizes); },
        median_sigma(scene.positions->systems), mass.basis.reach());
    const Vector start = search.point_of(0, mass.sizes);
    const Candidate best = search.best_from(start);
    const MissingMassSizes sizes = search.sizes(search.typical_about(best));
    return search.cost(start) - best.value > 2 * sizing.least_gain
               ? Vector{sizes.field, sizes.slope, sizes.scatter}
               : Vector();
  });
  if (found.empty()) {
    return std::nullopt;
  }
  return MissingMassSizes{found[0], found[1], found[2], mass.sizes.power};
}

Stage missing_mass_stage(const Scene& scene) {
  const auto run = [&](Evaluator& evaluator, FitState& state) {
    const auto resize = [&](FitState& own) {
      own.figures["sizes_gain"] = resize_missing_mass(scene, own);
    };
    FitState own = state;
    take_step(evaluator, own, resize);
    own.figures["missing_mass_gain"] = own.figures.at("sizes_gain") / 2;
    if (!(own.figures.at("missing_mass_gain") > sizing.least_gain)) {
      return;
    }
    // The only warning so far is that the smooth lens misses.
    own.warnings.clear();
    for (int round = 1;; ++round) {
      take_step(evaluator, own,
                [&](FitState& now) { fit_with_missing_mass(scene, round == 1, now); });
      if (round >= sizing.most_rounds ||
          (round > 2 && own.figures.at("sizes_gain") < sizing.settled_gain)) {
        break;
      }
      take_step(evaluator, own, resize);
    }
    state = std::move(own);
  };
  return {"missing mass", run, false};
}

}  // namespace lenstile
