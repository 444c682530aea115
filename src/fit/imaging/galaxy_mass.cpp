#include "fit/imaging/galaxy_mass.hpp"

#include <Eigen/Cholesky>
#include <set>

#include "core/eigen.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "fit/missing_mass.hpp"
#include "likelihood/main_lens.hpp"
#include "search/newton.hpp"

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

/// The evidence for the amplitudes z of some modes, from a parabola of the pixels' cost.
class ModeEvidence {
 public:
  /// The modes are the axes from `first` on of the scene, and all other free axes are marginalised.
  ModeEvidence(const Quadratic& posterior, const Scene& whole, const Domain& domain,
               ConstValues point, std::size_t first) {
    std::vector<std::size_t> modes;
    std::vector<std::size_t> others;
    Vector amplitudes;
    double span = 1;
    for (std::size_t k = 0; const std::size_t axis : domain.free_axes()) {
      const bool is_mode = axis >= first && axis < whole.parameters.free().size();
      (is_mode ? modes : others).push_back(k++);
      if (is_mode) {
        amplitudes.push_back(whole.parameters.free()[axis].value(point[axis]));
        span = whole.parameters.free()[axis].derivative(0);
      }
    }
    const auto curvature = eigen(posterior.curvature);
    const Eigen::MatrixXd response = Eigen::MatrixXd(curvature(others, others))
                                         .ldlt()
                                         .solve(Eigen::MatrixXd(curvature(others, modes)));
    precision_ = (curvature(modes, modes) - curvature(modes, others) * response) / (span * span);
    const auto gradient = eigen(posterior.gradient);
    pull_ = precision_ * eigen(amplitudes) -
            (gradient(modes) - response.transpose() * gradient(others)) / (2 * span);
    precision_.diagonal().array() -= 1;
  }

  /// −2 ln Z, but for a constant, if their prior has this covariance.
  double cost(const Eigen::MatrixXd& covariance) const {
    const Eigensystem prior = symmetric_eigensystem(to_matrix(covariance));
    const Eigen::MatrixXd root =
        eigen(prior.vectors) * eigen(prior.values).cwiseMax(0).cwiseSqrt().asDiagonal();
    Eigen::MatrixXd posterior = root.transpose() * precision_ * root;
    posterior.diagonal().array() += 1;
    const Eigen::LDLT<Eigen::MatrixXd> factor(posterior);
    const Eigen::VectorXd pull = root.transpose() * pull_;
    return factor.vectorD().array().log().sum() - pull.dot(factor.solve(pull));
  }

 private:
  /// The pixels' cost is zᵀ precision z − 2 pullᵀ z.
  Eigen::MatrixXd precision_;
  Eigen::VectorXd pull_;
};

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
    const Target target = models.target(trial);
    const ModeEvidence evidence(
        with_priors(target.cost.linearise(evaluator.pool(), target.domain, trial.best()),
                    target.domain, trial.best()),
        models.scene(), target.domain, trial.best(), scene.parameters.free().size());
    const std::vector<Probe> probes = FittedMissingMass::of(trial).value().probes;
    const auto bends_for = [&](const MissingMassSizes& sizes) {
      return Eigen::MatrixXd(eigen(mass.basis.covariance(probes, sizes.of_parts())));
    };
    // The modes are the probes' bends, whitened under the trial's sizes.
    const Eigen::LLT<Eigen::MatrixXd> unit(bends_for(mass.sizes));
    const auto covariance_for = [&](const MissingMassSizes& sizes) -> Eigen::MatrixXd {
      return unit.matrixL().solve(unit.matrixL().solve(bends_for(sizes)).transpose());
    };
    const Eigen::MatrixXd of_multipoles = covariance_for({0, 1, 0});
    const double none = evidence.cost(of_multipoles);
    std::vector<std::pair<double, MissingMassSizes>> gains;
    for (const double sigmas : {0, -1, 1}) {
      const double slope = rules.slope + sigmas * rules.slope_width;
      const Eigen::MatrixXd of_field = covariance_for({mass.sizes.field, slope, 0}) - of_multipoles;
      for (int step = -6; step <= 4; ++step) {
        gains.push_back(
            {(none - evidence.cost(of_multipoles + std::exp2(step) * of_field) - sigmas * sigmas) /
                 2,
             {mass.sizes.field * std::exp2(step / 2.0), slope, 0}});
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
