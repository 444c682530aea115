#include "fit/missing_mass.hpp"

#include "core/tuning.hpp"
#include "likelihood/label_order.hpp"
#include "likelihood/main_lens.hpp"

namespace lenstile {

double amplitude_span() {
  Parameters one;
  one.add("", {}, {Prior::Kind::normal, 0, 1});
  return one.free().front().derivative(0);
}

Vector amplitudes_at(const Scene& scene, const FittedMissingMass& mass, ConstValues point) {
  Vector amplitudes(mass.probes.size());
  std::ranges::transform(point.subspan(scene.parameters.free().size(), amplitudes.size()),
                         amplitudes.begin(),
                         [span = amplitude_span()](double unit) { return (unit - 0.5) * span; });
  return amplitudes;
}

MissingMassBasis::Sizes MissingMassSizes::of_parts() const {
  constexpr std::size_t octaves = MissingMassBasis::octaves;
  MissingMassBasis::Sizes parts{};
  for (std::size_t octave = 0; octave < octaves; ++octave) {
    parts[octave] = field * std::exp2(slope * (static_cast<double>(octave) - 4));
  }
  parts[octaves] = scatter;
  parts[octaves + 1] = 1;
  return parts;
}

std::optional<FittedMissingMass> FittedMissingMass::of(const FitState& state) {
  if (state.missing_mass.empty()) {
    return std::nullopt;
  }
  const Vector& sizes = state.missing_mass.at("sizes");
  FittedMissingMass mass{MissingMassBasis::of(state.missing_mass.at("basis")),
                         {sizes.at(0), sizes.at(1), sizes.at(2), sizes.at(3)},
                         {},
                         sizes.at(4)};
  const Vector& probes = state.missing_mass.at("probes");
  for (std::size_t i = 0; i + 2 < probes.size(); i += 3) {
    mass.probes.push_back({{probes[i], probes[i + 1]}, probes[i + 2] > 0});
  }
  return mass;
}

void FittedMissingMass::store(FitState& state) const {
  Vector flat;
  for (const auto& [at, is_along_y] : probes) {
    flat.insert(flat.end(), {at.x, at.y, is_along_y ? 1.0 : 0.0});
  }
  state.missing_mass = {{"basis", basis.numbers()},
                        {"sizes", {sizes.field, sizes.slope, sizes.scatter, sizes.power, chi2}},
                        {"probes", flat}};
}

std::string FittedMissingMass::followed(const Scene& scene) const {
  const LensComponent* lens = basis.shape() ? main_lens(scene) : nullptr;
  return lens != nullptr && lens->model.name == "epl" ? lens->section + ".slope" : "";
}

double FittedMissingMass::strength(const Scene& scene, ConstValues point) const {
  return followed(scene).empty()
             ? 1
             : scene.parameters.of(main_lens(scene)->section, point).at("slope") - 1;
}

bool has_cluster_mass(const Scene& scene, const FitState& state) {
  return !state.missing_mass.empty() && !scene.has_gridless_source();
}

Scene with_free_missing_mass(Scene scene, const FitState& state) {
  if (const auto mass = FittedMissingMass::of(state)) {
    const std::string slope = mass->followed(scene);
    scene.set_missing_mass(mass->modes().model(!slope.empty()), slope);
    scene.missing_mass_chi2 = mass->chi2;
  }
  return scene;
}

Vector missing_mass_weights(const Scene& scene, const FitState& state) {
  const auto mass = FittedMissingMass::of(state);
  if (!mass) {
    return {};
  }
  Vector weights = mass->modes().weights(amplitudes_at(scene, *mass, state.best()));
  scale(weights, mass->strength(scene, state.best()));
  return weights;
}

Scene with_best_missing_mass(Scene scene, const FitState& state) {
  if (const auto mass = FittedMissingMass::of(state)) {
    scene.set_missing_mass(mass->basis.model(missing_mass_weights(scene, state)));
  }
  return scene;
}

void renew_missing_mass_chi2(const Scene& scene, FitState& state) {
  if (auto mass = FittedMissingMass::of(state)) {
    const Vector amplitudes = amplitudes_at(scene, *mass, state.best());
    mass->chi2 = dot(amplitudes, amplitudes);
    mass->store(state);
  }
}

std::function<Vector(const Path&)> bent_by_missing_mass(const Scene& scene, const FitState& state) {
  const std::optional<FittedMissingMass> mass = FittedMissingMass::of(state);
  if (!mass) {
    return {};
  }
  return [&scene, modes = mass->modes()](const Path& path) {
    constexpr double small = 1e-4;
    Vector end = path(1);
    const Values units = Values(end).subspan(scene.parameters.free().size(), modes.size());
    for (const auto& [share, weight] :
         {std::pair{0.0, 1 - 1 / small}, {small, 1 / small}, {1.0, -1.0}}) {
      add_scaled(units, weight / amplitude_span(),
                 modes.amplitudes_of(scene.deflector(path(share))));
    }
    for (double& unit : units) {
      unit = std::clamp(unit, 0.0, 1.0);
    }
    return end;
  };
}

void replace_missing_mass(const Scene& scene, FittedMissingMass mass, std::span<const Point> places,
                          FitState& state) {
  const std::optional<GalaxyShape>& galaxy = mass.basis.shape();
  std::vector<Point> offered = galaxy ? std::vector<Point>() : scene.positions->places();
  const std::size_t most =
      2 * offered.size() + static_cast<std::size_t>(galaxy ? tuning.missing_mass.most_galaxy_modes
                                                           : tuning.missing_mass.most_arc_modes);
  const double precision =
      tuning.missing_mass.precision * (galaxy ? galaxy->einstein_radius / 4 : 1);
  offered.insert(offered.end(), places.begin(), places.end());
  mass.probes = MissingMassModes::sufficient(mass.basis, mass.sizes.of_parts(), probes_at(offered),
                                             precision, most);
  const MissingMassModes modes = mass.modes();
  const std::optional<FittedMissingMass> old = FittedMissingMass::of(state);
  const std::optional<MissingMassModes> old_modes =
      old ? std::optional(old->modes()) : std::nullopt;
  std::vector<Vector*> points{&state.anchor, &state.frame_point};
  for (Candidate& basin : std::span(state.basins).first(galaxy ? state.basins.size() : 1)) {
    points.push_back(&basin.point);
  }
  for (Vector* point : points) {
    if (point->empty()) {
      continue;
    }
    Vector units(modes.size());
    const auto first = point->begin() + std::ssize(scene.parameters.free());
    if (old && old_modes) {
      const Vector weights = old_modes->weights(amplitudes_at(scene, *old, *point));
      units = modes.amplitudes_of(old->basis.model(weights).make({}, 1));
    }
    for (double& unit : units) {
      unit = std::clamp(0.5 + unit / amplitude_span(), 0.0, 1.0);
    }
    point->insert(point->erase(first, first + (old ? std::ssize(old->probes) : 0)), units.begin(),
                  units.end());
  }
  state.light_point.resize(scene.parameters.free().size() + modes.size(), 0.5);
  state.covariance = {};
  mass.store(state);
}

std::shared_ptr<MarginalLens> marginal_lens(const Scene& scene, const FitState& state) {
  if (!has_few_enough_images(scene)) {
    return nullptr;
  }
  return MarginalLens::about(scene, with_free_missing_mass(scene, state), state.optimum(),
                             state.gradient, state.position_scale);
}

Target marginal_target(const Scene& scene, const FitState& state,
                       const std::shared_ptr<MarginalLens>& lens) {
  return {lens->domain(),
          Posterior().add(std::make_shared<LabelOrder>(scene, state.best())).add(lens).cost()};
}

Target marginal_target(const Scene& scene, const FitState& state) {
  const std::shared_ptr<MarginalLens> term = marginal_lens(scene, state);
  if (!term) {
    throw std::runtime_error("the fit has no errors, so its missing mass cannot be marginalised");
  }
  return marginal_target(scene, state, term);
}

void measure_evidence_with_missing_mass(Evaluator& evaluator, const Scene& scene,
                                        Estimate of_pixels, FitState& state) {
  const std::shared_ptr<MarginalLens> term = marginal_lens(scene, state);
  if (evaluator.pool().world().any(!term)) {
    return;
  }
  FitState own = leading(state, term->domain().size());
  const Vector amplitudes =
      amplitudes_at(scene, FittedMissingMass::of(state).value(), state.best());
  of_pixels.value += dot(amplitudes, amplitudes) + term->occam();
  measure_evidence(evaluator, with_best_missing_mass(scene, state),
                   {term->domain(), Posterior().add(term).cost()}, of_pixels, own);
  state.figures = own.figures;
}

}  // namespace lenstile
