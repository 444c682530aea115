#include "data/whitener.hpp"

#include "ring_scene.hpp"

namespace lenstile {
namespace {

constexpr double memory = 0.6;

/// Each pixel keeps a share of the one to its left, and has a variance of one.
Vector streaked_noise(const Cutout& cutout, std::uint64_t seed) {
  const Size size = cutout.parts().front().grid().size;
  Image noise(size);
  for_each_pixel(Rect::of(size), [&](int x, int y) {
    const double fresh = Random(seed, Stream::noise).normal(Rect::of(size).index(x, y));
    noise(x, y) =
        x == 0 ? fresh : memory * noise(x - 1, y) + std::sqrt(1 - memory * memory) * fresh;
  });
  Vector values;
  for (const auto [x, y] : cutout.parts().front().blur.outputs()) {
    values.push_back(noise(x, y));
  }
  return values;
}

TEST(Whitener, MakesOtherNoiseOfTheSameKindWhite) {
  const Scene scene = ring_scene();
  const Cutout cutout = Cutout::full(scene);
  const auto count = static_cast<double>(cutout.count());
  const Whitener whitener(cutout, Vector(cutout.count(), 1),
                          Whitener::measure(cutout, streaked_noise(cutout, 1)));
  Vector other = streaked_noise(cutout, 2);
  whitener.apply(other);
  EXPECT_NEAR(dot(other, other) / count, 1, 0.1);
  EXPECT_NEAR(
      dot(ConstValues(other).subspan(1), ConstValues(other).first(other.size() - 1)) / count, 0,
      0.1);
  // The first pixel of a cell's row has nothing before it. Each tile has two cells a side.
  EXPECT_NEAR(whitener.log_determinant() / count, 22.0 / 24 * std::log(1 - memory * memory), 0.06);

  const Vector probe = streaked_noise(cutout, 3);
  Vector pulled = probe;
  whitener.apply_adjoint(pulled);
  EXPECT_NEAR(dot(other, probe), dot(streaked_noise(cutout, 2), pulled), 1e-9);
}

TEST(Whitener, FindsNoCorrelationInWhiteNoise) {
  const Scene scene = ring_scene();
  const Cutout cutout = Cutout::full(scene);
  Vector noise = random_image({48, 48}, 5).values;
  add_scaled(noise, -0.5, Vector(noise.size(), 1));
  EXPECT_TRUE(Whitener::measure(cutout, noise).empty());
}

}  // namespace
}  // namespace lenstile
