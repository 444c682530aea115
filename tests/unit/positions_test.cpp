#include "likelihood/positions.hpp"

#include "core/points.hpp"
#include "lenstile/core/error.hpp"
#include "likelihood/image_report.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

Prior between(double low, double high) { return {Prior::Kind::uniform, low, high}; }

void add_lens(Scene& scene, const char* name, const std::map<std::string, Prior>& priors) {
  const MassModel& model = *find_mass_model(name);
  const std::string section = text("lens.", scene.lenses.size());
  for (const ParameterSpec& spec : model.parameters) {
    if (priors.contains(spec.name) || std::isfinite(spec.fallback)) {
      scene.parameters.add(
          section, spec,
          priors.contains(spec.name) ? priors.at(spec.name) : Prior{.a = spec.fallback});
    }
  }
  scene.lenses.push_back({section, model});
}

void list_systems(Scene& scene, std::vector<ListedSystem> systems) {
  scene.positions = std::make_shared<ImageSystems>(
      ImageSystems{std::move(systems), [](double z) { return 1.3 * (1 - 0.4 / z); }, "a test"});
}

TEST(LensEquation, FindsBothImagesOfAPointMassAtAnyOffset) {
  Scene scene;
  add_lens(scene, "point_mass", {{"theta_e", {.a = 1}}});
  for (const double u : {0.02, 0.3, 1.0, 4.0}) {
    const Point towards{0.6, -0.8};
    const std::vector<LensedImage> images =
        all_images(tracer_at(scene, {}), u * towards, {}, 0.4 + u);
    ASSERT_EQ(images.size(), 2) << u;
    const double root = std::sqrt(u * u + 4);
    for (const auto& [image, sign] : {std::pair{images[0], 1}, {images[1], -1}}) {
      EXPECT_LT(length(image.position - (u + sign * root) / 2 * towards), 1e-9);
      EXPECT_NEAR(image.magnification, 0.5 + sign * (u * u + 2) / (2 * u * root), 1e-6);
    }
  }
}

/// A smooth lens makes one more image of even parity than of odd (Burke 1981).
TEST(LensEquation, MissesNoImageOfARandomSmoothLens) {
  Scene scene;
  for (const double b : {6.0, 2.0, 0.7}) {
    add_lens(scene, "dpie",
             {{"b", {.a = b}},
              {"core", {.a = b / 8}},
              {"cut", {.a = 100}},
              {"x", between(-4, 4)},
              {"y", between(-4, 4)},
              {"ellipticity", between(0, 0.7)},
              {"angle", between(0, 180)}});
  }
  std::size_t most = 0;
  for (std::uint64_t draw = 0; draw < 40; ++draw) {
    const Vector point = scene.parameters.domain().draw({5, Stream::swarm}, draw);
    const Point source{8 * point[2] - 4, 8 * point[3] - 4};
    const std::vector<LensedImage> images = all_images(tracer_at(scene, point), source, {}, 5);
    int parities = 0;
    for (const LensedImage& image : images) {
      parities += image.magnification > 0 ? 1 : -1;
    }
    EXPECT_EQ(parities, 1) << draw;
    most = std::max(most, images.size());
  }
  EXPECT_GE(most, 5);
}

/// Along a radius an SIS does not stretch, so the best source shares the error out equally.
TEST(Positions, ScoreAnIsothermalSphereAsByHand) {
  Scene scene;
  add_lens(scene, "sis", {{"theta_e", {.a = 1}}});
  list_systems(scene, {{"a", {{"a1", {1.4, 0}, 0.05}, {"a2", {-0.7, 0}, 0.05}}},
                       {"b", {{"b1", {0, 1.5}, 0.1}, {"b2", {0, 1.4}, 0.1}}}});
  const ImageReport report = report_images(scene, {});
  EXPECT_NEAR(report.chi2, 2 + 0.5, 1e-6);
  EXPECT_NEAR(PositionsTerm(scene, Miss::exact).evaluate({}).value, report.chi2, 1e-6);
  EXPECT_NEAR(report.systems[0].predicted[0].value().magnification, 1 + 1 / 0.35, 1e-6);
  EXPECT_NEAR(report.systems[0].predicted[1].value().magnification, 1 - 1 / 0.35, 1e-6);
  EXPECT_EQ(report.missing, 1);
  ASSERT_EQ(report.systems[1].unlisted.size(), 1);
  EXPECT_NEAR(report.systems[1].unlisted[0].position.y, -0.55, 1e-6);
}

TEST(Positions, HaveTheGradientOfTheirValueByEachMeasure) {
  Scene scene;
  add_lens(scene, "sie",
           {{"theta_e", between(1, 1.4)},
            {"q", between(0.5, 0.9)},
            {"angle", between(0, 60)},
            {"x", between(-0.2, 0.2)}});
  scene.parameters.add("positions.b", {"redshift", ""}, {Prior::Kind::loguniform, 1, 4});
  scene.parameters.resolve();
  const Domain& domain = scene.parameters.domain();
  std::vector<ListedSystem> systems{{"a", {}}, {"b", {}, 0, "positions.b"}};
  list_systems(scene, systems);
  for (ListedSystem& system : systems) {
    const Point source = system.name == "a" ? Point{0.05, 0.03} : Point{-0.3, 0.4};
    for (const LensedImage& image : all_images(tracer_at(scene, domain.centre()), source,
                                               depth_of(scene, system, domain.centre()), 2)) {
      system.images.push_back(
          {"", image.position, 0.01 * static_cast<double>(1 + system.images.size())});
    }
  }
  list_systems(scene, systems);
  EXPECT_LT(PositionsTerm(scene, Miss::exact).evaluate(domain.centre()).value, 1e-8);

  TaskPool pool(Communicator::self(), 1);
  const Vector point{0.55, 0.45, 0.53, 0.46, 0.6};
  for (const Miss miss : {Miss::scatter, Miss::linear, Miss::exact}) {
    PositionsTerm term(scene, miss);
    ASSERT_TRUE(term.evaluate(point).converged);
    const Quadratic model = term.linearise(pool, domain, point);
    for (std::size_t axis = 0; axis < point.size(); ++axis) {
      Vector below = point;
      Vector above = point;
      below[axis] -= 1e-4;
      above[axis] += 1e-4;
      const double slope = (term.evaluate(above).value - term.evaluate(below).value) / 2e-4;
      EXPECT_NEAR(model.gradient[axis], slope, 1e-3 * std::abs(slope)) << static_cast<int>(miss);
    }
  }
}

}  // namespace
}  // namespace lenstile
