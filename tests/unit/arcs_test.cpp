#include <numeric>

#include "core/points.hpp"
#include "fit/imaging/source_models.hpp"
#include "likelihood/imaging/pixel_rays.hpp"
#include "ring_scene.hpp"

namespace lenstile {
namespace {

Vector random_values(std::size_t count, std::uint64_t seed) {
  return random_image({static_cast<int>(count), 1}, seed).values;
}

TEST(FineBlur, IsEachTilesConvolutionAtScatteredPixels) {
  for (const Size kernel : {Size{5, 7}, Size{4, 6}, Size{21, 3}, Size{1, 1}}) {
    const Size size{53, 41};
    const PsfField psf{
        kernel, {3, 2}, [=](int i, int j) { return random_image(kernel, 2 * i + j); }};
    const Image sky = random_image(size, 9);
    std::vector<PixelIndex> wanted;
    for_each_pixel(Rect::of(size), [&](int x, int y) {
      if (sky(x, y) < 0.2) {
        wanted.push_back({x, y});
      }
    });
    const FineBlur blur(psf, {}, 1, size, Interpolation::nearest, wanted);
    const Vector sharp = sky.crop(blur.box()).values;
    Vector expected;
    for (const PixelIndex at : blur.outputs()) {
      const Image own = psf.at((2 * at.x + 1) * 3 / (2 * size.nx), (2 * at.y + 1) / size.ny);
      expected.push_back(0);
      for_each_pixel(Rect::of(kernel), [&](int i, int j) {
        expected.back() +=
            own(i, j) * sky.value_or_zero(at.x - i + kernel.nx / 2, at.y - j + kernel.ny / 2);
      });
    }
    EXPECT_LT(largest_difference(blur.apply(sharp), expected), 1e-12);
    const Vector probe = random_values(expected.size(), 10);
    EXPECT_NEAR(dot(blur.apply_adjoint(probe), sharp), dot(probe, expected), 1e-10);
  }
}

/// A quadratic lens is interpolated exactly, whichever pixels are split or traced.
TEST(PixelRays, InterpolateAQuadraticAndHaveAnExactAdjoint) {
  Scene scene = ring_scene();
  scene.supersample = 3;
  const Cutout cutout = Cutout::full(scene);
  std::vector<std::uint32_t> pixels;
  std::vector<PixelRays::Sampling> mixed;
  std::vector<PixelRays::Sampling> exact;
  for (std::uint32_t pixel = 0; pixel < cutout.box_count(); pixel += 7) {
    pixels.push_back(pixel);
    mixed.push_back({static_cast<int>(1 + pixel % 3), pixel % 5 == 0});
    exact.push_back({mixed.back().split, true});
  }
  const auto landings_of = [](const PixelRays& rays) {
    std::vector<Point> landings;
    for (std::size_t i = 0; i < rays.traced().size(); ++i) {
      const auto [x, y] = rays.traced().start(i);
      landings.push_back({x * y - 2 * x, y * y + 0.3 * x * x});
    }
    return landings;
  };
  const PixelRays rays(cutout, pixels, mixed);
  const PixelRays traced(cutout, pixels, exact);
  const std::vector<Point> landings = landings_of(rays);
  const std::vector<Point> places = rays.interpolated(landings);
  const std::vector<Point> expected = traced.interpolated(landings_of(traced));
  ASSERT_EQ(places.size(), expected.size());
  const Vector probe = random_values(places.size(), 3);
  std::vector<Point> by_ray;
  double forward = 0;
  for (std::size_t i = 0; i < places.size(); ++i) {
    EXPECT_LT(length(places[i] - expected[i]), 1e-12);
    by_ray.push_back({probe[i], 1});
    forward += probe[i] * places[i].x + places[i].y;
  }
  double backward = 0;
  for (std::size_t i = 0; const Point by : rays.gathered(by_ray)) {
    backward += by.x * landings[i].x + by.y * landings[i].y;
    ++i;
  }
  EXPECT_NEAR(backward / forward, 1, 1e-12);
}

/// The ring as a field, with two images that have corrections.
struct CorrectedRing {
  Scene scene = ring_scene();
  SourceModels models{scene};
  FitState state;
  TaskPool pool;

  explicit CorrectedRing(const Communicator& comm) : pool(comm, comm.size()) {
    scene.supersample = 3;
    scene.sources.front().corrections = Corrections::affine;
    state = first_state(scene);
    for (const ListedImage& image : std::span(scene.positions->systems[0].images).first(2)) {
      Vector& sites = state.sites["source"];
      sites.insert(sites.end(), {image.position.x, image.position.y});
    }
    state.basins = {{models.domain(state).centre()}};
    Evaluator evaluator(pool);
    models.on(pool.group()).outline_sources(evaluator, state, true);
  }
};

TEST(DistributedField, HasTheGradientAndCurvatureOfItsValue) {
  CorrectedRing ring(Communicator::world());
  EXPECT_NEAR(adaptations_of(ring.scene, ring.state).front().noise.variance, 1, 0.15);
  const auto [domain, cost] = ring.models.target(ring.state);
  Vector point = domain.centre();
  point[0] += 0.02;
  point[3] -= 0.001;
  const Quadratic model = cost.linearise(ring.pool, domain, point);
  for (std::size_t axis = 0; axis < point.size(); ++axis) {
    const double sigma = 1 / std::sqrt(model.curvature(axis, axis));
    const auto value_at = [&, value = cost.value](double sigmas) {
      Vector moved = point;
      moved[axis] += sigmas * sigma;
      return value(moved);
    };
    EXPECT_NEAR(model.gradient[axis] * sigma, (value_at(1) - value_at(-1)) / 2, 0.05) << axis;
    EXPECT_NEAR((value_at(2) + value_at(-2)) / 2 - model.value, 4, 1.5) << axis;
  }
}

TEST(DistributedField, HasTheValueOfOneRank) {
  CorrectedRing alone(Communicator::self());
  CorrectedRing shared(Communicator::world());
  shared.state.adaptation = Communicator::world().from_root(alone.state.adaptation);
  Vector point = alone.state.best();
  point[1] += 0.03;
  EXPECT_NEAR(shared.models.target(shared.state).cost.value(point),
              alone.models.target(alone.state).cost.value(point), 0.05);
}

}  // namespace
}  // namespace lenstile
