#include "lens/missing_mass.hpp"

#include "core/points.hpp"
#include "lens/potential.hpp"
#include "likelihood/scene_tracer.hpp"
#include "likelihood/sheet_term.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

const MissingMassBasis basis({1, -2}, 20, {{{3, 1}, 0.4, 1.2, 0.3, 0.05, 7}});
constexpr MissingMassBasis::Sizes sizes{0.01, 0.02, 0.04, 0.08, 0.16, 0.3, 0.6, 0.25, 1};
const std::vector<Point> places{{2.3, 4.1}, {-7.7, 0.2}, {11.4, -9.6}, {2.9, 4.4}};

Vector normals(std::size_t count, std::uint64_t seed) {
  Vector all(count);
  for (std::size_t i = 0; i < count; ++i) {
    all[i] = Random(seed, Stream::noise).normal(i);
  }
  return all;
}

Point deflection_of(const MassModel& model, Point at) {
  Point alpha;
  model.make({}, 1)({&at.x, 1}, {&at.y, 1}, {&alpha.x, 1}, {&alpha.y, 1});
  return alpha;
}

TEST(Multipoles, MoveTheContoursOfAnIsothermalEllipsoid) {
  const GalaxyShape shape{{0.2, -0.1}, 1.3, 0.6, 0.5, {}};
  const Vector amplitudes = normals(Multipoles::count, 1);
  const Multipoles all(shape, amplitudes);
  const auto bend = [&](Point at) {
    Point alpha;
    all({&at.x, 1}, {&at.y, 1}, {&alpha.x, 1}, {&alpha.y, 1});
    return alpha;
  };
  const auto potential = [&](Point at) {
    double value = 0;
    all.add_potential({&at.x, 1}, {&at.y, 1}, {&value, 1});
    return value;
  };
  const Point along_x{1e-5, 0};
  const Point along_y{0, 1e-5};
  for (const Point at : places) {
    const auto z = std::complex(at.x - 0.2, at.y + 0.1) * std::polar(1.0, -shape.angle);
    const std::complex round(z.real() * std::sqrt(shape.q), z.imag() / std::sqrt(shape.q));
    double share = 0;
    for (std::size_t k = 0; k < multipole_orders.size(); ++k) {
      const double phase = multipole_orders[k] * std::arg(round);
      share += amplitudes[2 * k] * std::cos(phase) + amplitudes[2 * k + 1] * std::sin(phase);
    }
    const double kappa = (bend(at + along_x).x - bend(at - along_x).x + bend(at + along_y).y -
                          bend(at - along_y).y) /
                         4e-5;
    // The series leaves out several terms, each of under 3%.
    EXPECT_NEAR(kappa * 2 * std::abs(round) / shape.einstein_radius, share,
                0.05 * std::sqrt(dot(amplitudes, amplitudes)));
    EXPECT_NEAR((potential(at + along_x) - potential(at - along_x)) / 2e-5, bend(at).x, 1e-5);
  }
}

TEST(MissingMass, EachOctaveDeflectsByItsSize) {
  for (std::size_t octave = 0; octave < MissingMassBasis::octaves; ++octave) {
    MissingMassBasis::Sizes one{};
    one[octave] = 0.3;
    const Matrix covariance = basis.covariance(probes_at(places), one);
    for (std::size_t i = 0; i < covariance.rows; ++i) {
      EXPECT_NEAR(std::sqrt(covariance(i, i)), 0.3, 0.025) << octave;
    }
  }
}

TEST(MissingMass, ItsDeflectionIsThePotentialsGradient) {
  Vector weights = normals(basis.size(), 1);
  multiply_each(weights, basis.widths(sizes), weights);
  const MassModel model = basis.model(weights);
  // The last lies where the finest lattice ends.
  for (const Point at : {places[0], places[2], Point{31.2, -2}}) {
    constexpr double step = 1e-4;
    Vector potential(4);
    add_potential(model, {}, 1, Vector{at.x + step, at.x - step, at.x, at.x},
                  Vector{at.y, at.y, at.y + step, at.y - step}, potential);
    const Point gradient{potential[0] - potential[1], potential[2] - potential[3]};
    EXPECT_LT(length(deflection_of(model, at) - (0.5 / step) * gradient), 1e-7);
  }
}

TEST(MissingMass, DrawsKeepTheProbesAndVaryElsewhereAsTheirPriorDoes) {
  const MissingMassModes modes(basis, sizes, probes_at(places));
  const Point away{-12, 13};
  const Vector amplitudes = normals(modes.size(), 2);
  const MassModel mean = basis.model(modes.weights(amplitudes));
  double squares = 0;
  constexpr int draws = 150;
  for (int draw = 0; draw < draws; ++draw) {
    const Vector rest = normals(basis.size(), 10 + draw);
    EXPECT_LT(length(deflection_of(basis.model(modes.weights(amplitudes, rest)), places[1]) -
                     deflection_of(mean, places[1])),
              1e-9);
    const Vector free = modes.weights(normals(modes.size(), 1000 + draw), rest);
    squares += square(deflection_of(basis.model(free), away)) / draws;
  }
  const Matrix prior = basis.covariance(probes_at({&away, 1}), sizes);
  EXPECT_NEAR(squares / (prior(0, 0) + prior(1, 1)), 1, 0.25);
}

TEST(MissingMass, AProbeThatIsKnownAlreadyIsLeftOut) {
  const std::vector<Point> offered{places[0], places[1], places[0] + Point{1e-4, 0}};
  EXPECT_EQ(MissingMassModes::sufficient(basis, sizes, probes_at(offered), 0.002, 99).size(), 4);
}

TEST(MissingMass, ItsDerivativesAreThoseOfDifferences) {
  Scene scene;
  scene.set_missing_mass(MissingMassModes(basis, sizes, probes_at(places)).model());
  ListedSystem system{"1", {{"a", {5, 5}, 0.1}, {"b", {-3, 1}, 0.1}}, 2};
  scene.positions =
      std::make_shared<ImageSystems>(ImageSystems{{system}, [](double) { return 1.2; }, "a test"});
  const Domain& domain = scene.parameters.domain();
  const std::vector<std::size_t> axes = domain.free_axes();
  const Vector point = domain.draw({4, Stream::swarm}, 0);
  const Bundle rays = listed_rays(scene, point);
  const Traced traced = tracer_at(scene, point, axes).differentiate(rays);
  SheetTerm sheet(scene);
  const Vector gradient = sheet.differentiate(domain, point).gradient;
  for (const std::size_t axis : axes) {
    const auto moved = [&](double step) {
      Vector to = point;
      to[axis] += step;
      return to;
    };
    const auto landing = [&](double step) { return tracer_at(scene, moved(step)).land(rays)[1]; };
    EXPECT_LT(length(traced.by(1, axis) - 5e3 * (landing(1e-4) - landing(-1e-4))), 1e-7);
    EXPECT_NEAR(gradient[axis],
                5e3 * (sheet.evaluate(moved(1e-4)).value - sheet.evaluate(moved(-1e-4)).value),
                1e-3);
  }
}

}  // namespace
}  // namespace lenstile
