#include "lens/universe.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/lens/lens_maps.hpp"
#include "lenstile/lens/lens_operator.hpp"
#include "lenstile/parallel/partition.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

Deflector lens_of(const char* name, Arguments arguments) {
  const MassModel& model = *find_mass_model(name);
  for (const ParameterSpec& spec : model.parameters) {
    if (std::isfinite(spec.fallback)) {
      arguments.emplace(spec.name, spec.fallback);
    }
  }
  return model.make(arguments, 1);
}

Point alpha_at(const Deflector& lens, Point at) {
  Point alpha;
  lens({&at.x, 1}, {&at.y, 1}, {&alpha.x, 1}, {&alpha.y, 1});
  return alpha;
}

/// Compares half the divergence of a lens with its convergence as the literature writes it.
void expect_convergence(const char* name, Arguments arguments,
                        const std::function<double(double, double)>& kappa) {
  arguments.insert({{"x", 0.13}, {"y", -0.21}, {"angle", 33}});
  const Frame frame = Frame::of(arguments);
  const Grid grid{{9, 8}, 0.37, {}};
  const Patch found = map_distortions(lens_of(name, arguments), grid, Rect::of(grid.size)).kappa;
  for_each_pixel(found.rect, [&](int i, int j) {
    const double expected =
        kappa(frame.u(grid.x_of(i), grid.y_of(j)), frame.v(grid.x_of(i), grid.y_of(j)));
    EXPECT_NEAR(found.values[found.rect.index(i, j)], expected, 1e-4 * (0.01 + std::abs(expected)))
        << name;
  });
}

TEST(Profiles, HaveTheirAnalyticConvergence) {
  expect_convergence("sie", {{"theta_e", 1.2}, {"q", 0.6}, {"core", 0.1}}, [](double u, double v) {
    return 0.6 / std::sqrt(0.6 * (u * u + 0.01) + v * v / 0.6);
  });
  expect_convergence("epl", {{"theta_e", 1.2}, {"q", 0.3}, {"slope", 2.3}}, [](double u, double v) {
    return 0.35 * std::pow(1.44 / (0.3 * u * u + v * v / 0.3), 0.65);
  });
  expect_convergence(
      "dpie", {{"b", 2}, {"core", 0.2}, {"cut", 3}, {"ellipticity", 0.6}}, [](double u, double v) {
        const double r2 = u * u * 9 / 16 + v * v * 9 / 4;  // q = ½, so (a − b)/(a + b) = ⅓
        return 3 / 2.8 * (1 / std::sqrt(0.04 + r2) - 1 / std::sqrt(9 + r2));
      });
  expect_convergence("nfw", {{"kappa_s", 0.2}, {"r_s", 1}}, [](double u, double v) {
    const double x = std::hypot(u, v);
    return 0.4 *
           (1 - (x < 1 ? std::acosh(1 / x) : std::acos(1 / x)) / std::sqrt(std::abs(x * x - 1))) /
           (x * x - 1);
  });
  expect_convergence("multipole", {{"m", 3}, {"a_m", 0.1}}, [](double u, double v) {
    return 0.05 * std::cos(3 * std::atan2(v, u)) / std::hypot(u, v);
  });
  expect_convergence("convergence", {{"kappa", 0.3}}, [](double, double) { return 0.3; });
  expect_convergence("shear", {{"gamma1", 0.1}, {"gamma2", 0.2}}, [](double, double) { return 0; });
}

TEST(Profiles, HaveTheirAnalyticDeflection) {
  const Point at{0.6, -0.8};
  EXPECT_NEAR(alpha_at(lens_of("sis", {{"theta_e", 1.5}}), at).y, -1.2, 1e-13);
  EXPECT_NEAR(alpha_at(lens_of("sie", {{"theta_e", 1.5}, {"q", 1 - 1e-13}}), at).y, -1.2, 1e-12);
  EXPECT_NEAR(alpha_at(lens_of("point_mass", {{"theta_e", 2}}), at).x, 2.4, 1e-13);
  EXPECT_NEAR(alpha_at(lens_of("shear", {{"gamma1", 0.1}, {"gamma2", 0.2}}), at).y, 0.2, 1e-15);
  EXPECT_NEAR(alpha_at(lens_of("elliptical_potential", {{"b", 4}, {"index", 0.25}}), at).x, 8 * 0.6,
              1e-12);
  EXPECT_NEAR(alpha_at(lens_of("dpie", {{"b", 1}, {"cut", 1}}), at).x, 0.6 * (2 - std::sqrt(2)),
              1e-8);
  const Arguments flat{{"theta_e", 1}, {"q", 0.4}, {"angle", 70}};
  EXPECT_NEAR(alpha_at(lens_of("epl", flat), at).x, alpha_at(lens_of("sie", flat), at).x, 1e-12);
}

TEST(Profiles, AreFiniteAtTheirCentres) {
  for (const MassModel& model : mass_models()) {
    if (model.name == "map" || model.name == "members") {
      continue;
    }
    for (const double q : {1.0, 0.5}) {
      const Point alpha = alpha_at(lens_of(model.name.c_str(), {{"theta_e", 1},
                                                                {"b", 1},
                                                                {"cut", 2},
                                                                {"kappa_s", 1},
                                                                {"r_s", 1},
                                                                {"r_t", 2},
                                                                {"kappa", 1},
                                                                {"a_m", 1},
                                                                {"q", q},
                                                                {"ellipticity", 1 - q}}),
                                   {});
      EXPECT_TRUE(std::isfinite(alpha.x) && std::isfinite(alpha.y)) << model.name;
    }
  }
}

TEST(Universe, GivesThePapersEinsteinRadiusAndEinsteinDeSitterDistances) {
  EXPECT_NEAR(isothermal_deflection(265) * Universe().distance_ratio(0.3, 1.05), 1.32, 0.005);
  EXPECT_NEAR((Universe{100, 1}.kpc_per_arcsecond(3)) * 4 / (1000 * radians(1.0 / 3600)),
              2997.92458, 1e-8);
}

TEST(DistributedLens, InterpolatesAPlaneExactlyAndHasItsAdjoint) {
  const Communicator world = Communicator::world();
  const Grid grid{{13, 9}, 0.2, {0.1, -0.3}};
  const std::size_t pixels = 150;
  LensOperator<double> lens(world, grid.size, pixels);
  Vector plane;
  for_each_pixel(lens.owned(),
                 [&](int i, int j) { plane.push_back(2 * grid.x_of(i) - grid.y_of(j)); });
  for (const double width : {1.0, 5.0}) {
    const Random random(world.rank(), Stream::noise);
    Rays rays;
    for (std::size_t i = 0; i < 2 * pixels; ++i) {
      rays.x.push_back(0.1 + width * (random.uniform(i) - 0.5));
      rays.y.push_back(-0.3 + width * (random.uniform(i, 1) - 0.5));
    }
    lens.set_lens(grid, rays);
    Vector image(pixels);
    lens.add_image(plane, image.data());
    for (std::size_t i = 0; i < pixels && width == 1; ++i) {
      EXPECT_NEAR(image[i], rays.x[i] + rays.x[pixels + i] - (rays.y[i] + rays.y[pixels + i]) / 2,
                  1e-13);
    }
    const Vector other = random_image({150, 1}, 9).values;
    Vector back(plane.size());
    lens.adjoint(other.data(), back);
    EXPECT_NEAR(world.dot(image, other), world.dot(plane, back), 1e-11);
  }
}

/// Products with rays that crowd the source or not, against the sum of tent functions.
template <class T>
void expect_tents(Size source, double skew, double tolerance) {
  const Communicator world = Communicator::world();
  const Grid grid{source, 1, {}};
  const Size image{83, 3};
  const int stride = 90;
  const Random random(world.rank(), Stream::noise);
  Rays rays;
  for (std::size_t i = 0; i < 2 * image.count(); ++i) {
    // A few miss, so that the spans have many lengths.
    rays.x.push_back((source.nx + 1) * 1.03 * (random.uniform(i) - 0.5));
    // With a skew, some ranks' pixels are fetched and others are sent rays, across one border.
    rays.y.push_back((source.ny + 1) * (std::pow(random.uniform(i, 1), skew) - 0.5));
  }
  const Image values = random_image(source, 4);
  const Vector other = random_image({stride, image.ny}, 5).values;
  Vector forward(other.size());
  Image backward(source);
  for (std::size_t ray = 0; ray < rays.x.size(); ++ray) {
    const std::size_t pixel = ray % image.count() / image.nx * stride + ray % image.nx;
    for_each_pixel(Rect::of(source), [&](int i, int j) {
      const double weight = std::max(0.0, 1 - std::abs(rays.x[ray] - grid.x_of(i))) *
                            std::max(0.0, 1 - std::abs(rays.y[ray] - grid.y_of(j))) / 2;
      forward[pixel] += weight * values(i, j);
      backward(i, j) += weight * other[pixel];
    });
  }
  world.sum(backward.values);

  LensOperator<T> lens(world, source, image, stride);
  lens.set_lens(grid, rays);
  std::vector<T> pixels(other.size());
  for (int repeat = 0; repeat < 2; ++repeat) {
    std::ranges::fill(pixels, T{0});
    lens.add_image(values.crop(lens.owned()).values, pixels.data());
    EXPECT_LT(largest_difference(pixels, forward), tolerance);
    pixels.assign(other.begin(), other.end());
    Vector back(lens.owned().count());
    lens.adjoint(pixels.data(), back);
    EXPECT_LT(largest_difference(back, backward.crop(lens.owned()).values), tolerance);
  }
}

TEST(DistributedLens, MatchesTentFunctionsOnAStridedImage) {
  for (const Size source : {Size{7, 6}, Size{40, 30}, Size{90, 4}}) {
    for (const double skew : {1.0, 12.0}) {
      expect_tents<double>(source, skew, 1e-12);
      expect_tents<float>(source, skew, 1e-5);
    }
  }
}

/// The bytes that this rank sends for one product, once that and its adjoint are checked on a
/// plane.
double bytes_to_read_a_plane(const Rays& rays) {
  const Communicator world = Communicator::world();
  const Grid grid{{200, 200}, 1, {}};
  const auto height = [](double x, double y) { return 400 + 2 * x - y; };
  Vector expected(rays.x.size() / 2);
  for (std::size_t i = 0; i < rays.x.size(); ++i) {
    expected[i % expected.size()] += height(rays.x[i], rays.y[i]) / 2;
  }
  LensOperator<double> lens(world, grid.size, expected.size());
  Vector plane;
  for_each_pixel(lens.owned(),
                 [&](int i, int j) { plane.push_back(height(grid.x_of(i), grid.y_of(j))); });
  lens.set_lens(grid, rays);
  Vector image(expected.size());
  const double& bytes = tallies()[static_cast<std::size_t>(Tally::bytes)];
  const double before = bytes;
  lens.add_image(plane, image.data());
  const double sent = bytes - before;
  EXPECT_LT(largest_difference(image, expected), 1e-11);

  const Vector other = random_image({static_cast<int>(image.size()), 1}, 9).values;
  Vector back(plane.size());
  lens.adjoint(other.data(), back);
  EXPECT_NEAR(world.dot(image, other) / world.dot(plane, back), 1, 1e-13);
  lens.mark_reached(image.data());
  EXPECT_EQ(image, Vector(image.size(), 1));
  return sent;
}

TEST(DistributedLens, SendsLittleForDenseClumpsOfRaysAndForSparseOnes) {
  const Communicator world = Communicator::world();
  const Random random(world.rank(), Stream::noise);
  Rays clumps;
  Rays sparse;
  for (std::size_t i = 0; i < 800; ++i) {
    clumps.x.push_back((i % 2 == 0 ? -90 : 80) + 10 * random.uniform(i));
    clumps.y.push_back((i % 2 == 0 ? -90 : 80) + 10 * random.uniform(i, 1));
    sparse.x.push_back(198 * random.uniform(i) - 99);
    sparse.y.push_back(198 * random.uniform(i, 1) - 99);
  }
  EXPECT_LE(bytes_to_read_a_plane(clumps), (world.size() - 1) * 12.0 * 12 * sizeof(double));
  EXPECT_LE(bytes_to_read_a_plane(sparse), 1200.0 * sizeof(double));
}

}  // namespace
}  // namespace lenstile
