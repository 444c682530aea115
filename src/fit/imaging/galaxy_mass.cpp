#include "fit/imaging/galaxy_mass.hpp"

#include <set>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "fit/mode_evidence.hpp"
#include "likelihood/main_lens.hpp"

namespace lenstile {
namespace {

GalaxyShape shape_at(const Scene& scene, ConstValues point) {
  constexpr Tuning::MissingMass sizes = tuning.missing_mass;
  Arguments own = scene.parameters.of(main_lens(scene)->section, point);
  const double ellipticity = own["ellipticity"];
  own.insert({{"q", std::sqrt((1 - ellipticity) / (1 + ellipticity))}, {"angle", 0}});
  const Point centre{own.at("x"), own.at("y")};
  GalaxyShape shape{centre,
                    einstein_radius(scene, point, centre),
                    own.at("q"),
                    radians(own.at("angle")),
                    {sizes.lopsided, sizes.triangular, sizes.boxy}};
  // An order that the config has is not missing.
  for (const LensComponent& lens : scene.lenses) {
    for (std::size_t k = 0; k < shape.widths.size() && lens.model.name == "multipole"; ++k) {
      shape.widths[k] *=
          scene.parameters.of(lens.section, point).at("m") == multipole_orders[k] ? 0 : 1;
    }
  }
  return shape;
}

std::vector<Point> ring_round(const GalaxyShape& shape) {
  constexpr int count = 16;
  std::vector<Point> places;
  for (const double radius : {0.5, 1.0, 1.5}) {
    for (int k = 0; k < count; ++k) {
      const double angle = shape.angle + radians(360.0 * (k + radius / 3) / count);
      places.push_back(shape.centre +
                       radius * shape.einstein_radius * Point{std::cos(angle), std::sin(angle)});
    }
  }
  return places;
}

/// Ranks may round differently, and must go on from the same bits.
void replace_alike(const Scene& scene, const Communicator& world, const FittedMissingMass& mass,
                   std::span<const Point> places, FitState& state) {
  replace_missing_mass(scene, mass, places, state);
  for (Vector* numbers : {&state.missing_mass["basis"], &state.missing_mass["probes"],
                          &state.anchor, &state.frame_point, &state.light_point}) {
    *numbers = world.from_root(*numbers);
  }
  for (Candidate& basin : state.basins) {
    basin.point = world.from_root(basin.point);
  }
}

}  // namespace

void add_multipoles(const Scene& scene, const Communicator& world, FitState& state) {
  const GalaxyShape shape = shape_at(scene, state.best());
  if (std::ranges::max(shape.widths) > 0) {
    replace_alike(scene, world,
                  {{shape.centre, 2 * shape.einstein_radius, {}, 0, shape}, {0, 1, 0}, {}},
                  ring_round(shape), state);
  }
}

FitState without_missing_mass(const Scene& scene, FitState state) {
  const auto count = std::ssize(state.missing_mass["probes"]) / 3;
  state.missing_mass.clear();
  std::vector<Vector*> points{&state.anchor, &state.frame_point, &state.light_point};
  for (Candidate& basin : state.basins) {
    points.push_back(&basin.point);
  }
  for (Vector* point : points) {
    if (!point->empty()) {
      const auto first = point->begin() + std::ssize(scene.parameters.free());
      point->erase(first, first + count);
    }
  }
  return state;
}

double add_field(WholeModels& whole, Evaluator& evaluator, FitState& state) {
  constexpr Tuning::MissingMass rules = tuning.missing_mass;
  const Scene& scene = whole.smooth();
  const Communicator& world = evaluator.pool().world();
  const MissingMassBasis old = FittedMissingMass::of(state).value().basis;
  const GalaxyShape shape = old.shape().value();
  FittedMissingMass mass{
      {old.centre(), old.reach(), {}, static_cast<std::size_t>(rules.galaxy_octaves), shape},
      {0.01 * shape.einstein_radius, rules.slope, 0},
      {}};
  std::set<std::pair<long, long>> cells;
  const double spacing = mass.basis.spacing(0);
  for (const Point at : whole.models(state).on(evaluator.pool().group()).bright_places(state)) {
    cells.emplace(std::lround(at.x / spacing), std::lround(at.y / spacing));
  }
  std::vector<Point> places = ring_round(shape);
  for (const auto& [i, j] : cells) {
    places.push_back({spacing * static_cast<double>(i), spacing * static_cast<double>(j)});
  }

  FitState trial = state;
  replace_alike(scene, world, mass, places, trial);
  const Vector found = evaluator.remember(state.best(), [&] {
    SourceModels& models = whole.models(trial).on(evaluator.pool().group());
    const ModeEvidence evidence(evaluator.pool(), models.target(trial), scene, trial);
    const double none = evidence.cost({});
    std::vector<std::pair<double, MissingMassSizes>> gains;
    for (const double sigmas : {0, -1, 1}) {
      for (int step = -6; step <= 4; ++step) {
        const MissingMassSizes sizes{mass.sizes.field * std::exp2(step / 2.0),
                                     rules.slope + sigmas * rules.slope_width, 0};
        gains.emplace_back((none - evidence.cost(sizes.of_parts()) - sigmas * sigmas) / 2, sizes);
      }
    }
    // The best of those sizes would jump from one to the next, so their posterior's mean is taken.
    const double best =
        std::ranges::max(gains, {}, [](const auto& one) { return one.first; }).first;
    Vector sums(3);
    for (const auto& [gain, sizes] : gains) {
      add_scaled(sums, std::exp(gain - best), Vector{1, std::log(sizes.field), sizes.slope});
    }
    return Vector{best, std::exp(sums[1] / sums[0]), sums[2] / sums[0]};
  });
  mass.sizes = {found[1], found[2], 0};
  replace_alike(scene, world, mass, places, state);
  return found[0];
}

}  // namespace lenstile
