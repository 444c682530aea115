#include "fit/imaging/source_models.hpp"
#include "likelihood/grid/objective.hpp"
#include "ring_scene.hpp"

namespace lenstile {
namespace {

void expect_differences(ConstValues gradient, const Cost& cost, const Vector& point, double step,
                        double share) {
  Vector differences;
  for (std::size_t axis = 0; axis < point.size(); ++axis) {
    Vector above = point;
    Vector below = point;
    above[axis] += step;
    below[axis] -= step;
    const double top = cost(above);
    differences.push_back((top - cost(below)) / (2 * step));
  }
  EXPECT_LT(largest_difference(gradient, differences),
            share * std::sqrt(dot(differences, differences)));
}

Scene galaxy_scene() {
  Scene scene = ring_scene();
  scene.positions.reset();
  scene.sources.front().system.reset();
  return scene;
}

TEST(DistributedGrid, HasTheGradientOfItsValueAndOfItsDeterminants) {
  Scene scene = galaxy_scene();
  scene.single_precision = false;
  scene.supersample = 2;
  const Communicator world = Communicator::world();
  TaskPool pool(world, world.size());
  Evaluator evaluator(pool);
  const Domain& domain = scene.parameters.domain();
  const Vector point{0.52, 0.46};
  for (const double envelope : {0.0, 3.0}) {
    ForwardModel model(world, scene, Resolution::full(scene));
    model.find_arcs(Vector(model.data().size()));
    const Calibration calibration =
        calibrate(evaluator, model, {domain.centre()},
                  {{GridRequest{Size{14, 14}, {}, {}, {}}}, {{Regularisation::gradient, envelope}}})
            .front();
    adopt(model, calibration);
    const auto cost_for = [&](Objective objective) {
      return lens_cost(model, calibration,
                       {.objective = objective, .probes = 2, .tolerance = 1e-12});
    };
    const GridCost plain = cost_for(Objective::penalised);
    const GridCost evidence = cost_for(Objective::evidence);
    const Quadratic model_of_plain = plain.differentiate(domain, point);
    EXPECT_NEAR(model_of_plain.value, plain.value(point), 1e-6);
    expect_differences(model_of_plain.gradient, plain.value, point, 1e-5, 1e-3);

    Vector of_determinants = evidence.differentiate(domain, point).gradient;
    add_scaled(of_determinants, -1, model_of_plain.gradient);
    const auto determinants = [&](ConstValues at) {
      const double whole = evidence.value(at);
      return whole - plain.value(at);
    };
    expect_differences(of_determinants, determinants, point, 1e-5, 0.02);
  }
}

TEST(DistributedSplines, HaveTheGradientOfTheirDeterminants) {
  Scene scene = galaxy_scene();
  scene.sources.front().kind = SourceKind::adaptive;
  scene.supersample = 2;
  FitState state = first_state(scene);
  state.basins = {{scene.parameters.domain().centre()}};
  state.frame_point = state.anchor = state.best();
  Adaptation adaptation = blank_adaptation(scene, state, 0);
  adaptation.frame_point = adaptation.point = state.best();
  BandModel model(scene, 0, Crew(Communicator::world()));
  adaptation = model.renewed(state, adaptation, false, {});
  const std::shared_ptr<SourceTerm> term = model.term(state, adaptation);
  const Vector point{0.52, 0.46};
  expect_differences(
      term->occam_gradient(point, {0, 1}),
      [&](ConstValues at) { return term->source_at(at).occam; }, point, 5e-3, 0.02);
}

}  // namespace
}  // namespace lenstile
