#include <numeric>

#include "core/points.hpp"
#include "lens/lens_equation.hpp"
#include "lenstile/core/error.hpp"
#include "light/light_basis.hpp"
#include "likelihood/arcs/arc_model.hpp"
#include "likelihood/scene_tracer.hpp"
#include "ring_scene.hpp"

namespace lenstile {
namespace {

Vector random_values(std::size_t count, std::uint64_t seed) {
  return random_image({static_cast<int>(count), 1}, seed).values;
}

TEST(SparseBlur, IsEachTilesConvolutionAndHasAnExactAdjoint) {
  for (const Size kernel : {Size{5, 7}, Size{4, 6}, Size{21, 3}}) {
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
    const SparseBlur blur(psf, size, Interpolation::nearest, wanted);
    Vector sharp;
    for (const auto [x, y] : blur.inputs()) {
      sharp.push_back(sky.value_or_zero(x, y));
    }
    Vector expected;
    for (const PixelIndex at : blur.outputs()) {
      const Image own = psf.at((2 * at.x + 1) * 3 / (2 * size.nx), (2 * at.y + 1) / size.ny);
      expected.push_back(0);
      for_each_pixel(Rect::of(kernel), [&](int i, int j) {
        expected.back() +=
            own(i, j) * sky.value_or_zero(at.x - i + kernel.nx / 2, at.y - j + kernel.ny / 2);
      });
    }
    Vector blurred(wanted.size());
    blur.apply(sharp, blurred);
    EXPECT_LT(largest_difference(blurred, expected), 1e-12);

    const Vector probe = random_values(blurred.size(), 10);
    Vector spread(sharp.size());
    blur.apply_adjoint(probe, spread);
    EXPECT_NEAR(dot(spread, sharp), dot(probe, blurred), 1e-10);
  }
}

/// Quadratic B-splines rebuild a plane from its values at their nodes.
TEST(Pyramid, HoldsAPlaneOnEachLevel) {
  const Pyramid pyramid({1, -2}, 1, 0.1);
  const auto plane = [](Point at) { return 3 + 2 * at.x - at.y; };
  const Traced pixels{
      {{1.2, -2.3}, {0.7, -1.9}}, {{0.1, 0.02, 0, 0.05}, {0, 0.1, -0.1, 0}}, {}, {}};
  for (std::size_t level = 0; level < pyramid.levels(); ++level) {
    Vector coefficients;
    for (const Pyramid::Node& node : pyramid.nodes()) {
      coefficients.push_back(node.level == level ? plane(node.position) : 0);
    }
    Vector means(2);
    pyramid.pixel_means(pixels, 3).add_product(coefficients, std::vector{0U, 1U}, means);
    for (std::size_t i = 0; i < means.size(); ++i) {
      EXPECT_NEAR(means[i], plane(pixels.landings[i]), 1e-12) << level;
      EXPECT_LT(length(pyramid.pixel_derivatives(pixels, 3, coefficients)[i] - Point{2, -1}),
                1e-12);
    }
  }
}

TEST(Arcs, HaveTheGradientAndCurvatureOfTheirValue) {
  const Scene scene = ring_scene();
  Vector sites;
  for (const ListedImage& image : std::span(scene.positions->systems[0].images).first(2)) {
    sites.insert(sites.end(), {image.position.x, image.position.y});
  }
  const LocalCorrections corrections(Corrections::affine, sites, 2);
  Domain domain = scene.parameters.domain();
  std::ranges::copy(corrections.axes(), std::back_inserter(domain.axes));
  const std::vector sources{
      TiedSource(scene, std::make_shared<const Sheet>(scene, 0), 0, corrections)};
  ArcsTerm term(adapt_arcs(Communicator::self(), sources, domain.centre(), true));
  EXPECT_NEAR(term.model().variance, 1, 0.15);

  Vector point = domain.centre();
  point[0] += 0.02;
  point[3] -= 0.001;
  TaskPool pool(Communicator::self(), 1);
  const Quadratic model = term.linearise(pool, domain, point);
  for (std::size_t axis = 0; axis < point.size(); ++axis) {
    const double sigma = 1 / std::sqrt(model.curvature(axis, axis));
    const auto value_at = [&](double sigmas) {
      Vector moved = point;
      moved[axis] += sigmas * sigma;
      return term.evaluate(moved).value;
    };
    EXPECT_NEAR(model.gradient[axis] * sigma, (value_at(1) - value_at(-1)) / 2, 0.05) << axis;
    EXPECT_NEAR((value_at(2) + value_at(-2)) / 2 - model.value, 4, 1.5) << axis;
  }
}

}  // namespace
}  // namespace lenstile
