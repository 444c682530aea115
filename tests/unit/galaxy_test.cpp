#include "blur/fine_blur.hpp"
#include "core/points.hpp"
#include "light/clump.hpp"
#include "light/spline_tree.hpp"
#include "solve/log_solver.hpp"
#include "solve/small_non_negative.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

/// What the pixel at `pixel` gets of a Gaussian of unit flux.
double in_pixel(Point pixel, Point centre, double width) {
  const auto along = [&](double d) {
    const double unit = width * std::numbers::sqrt2;
    return (std::erf((d + 0.5) / unit) - std::erf((d - 0.5) / unit)) / 2;
  };
  return along(pixel.x - centre.x) * along(pixel.y - centre.y);
}

constexpr double psf_width = 0.9;

PsfField star_at(Point offset) {
  return {{13, 13}, {1, 1}, [offset](int, int) {
            Image psf({13, 13});
            for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
              psf(x, y) = in_pixel({x - 6.0, y - 6.0}, offset, psf_width);
            });
            return psf;
          }};
}

FineBlur fine_blur(const ShiftedPsf& shifted) {
  std::vector<PixelIndex> wanted;
  for_each_pixel({3, 2, 27, 25}, [&](int x, int y) {
    if ((x + y) % 7 != 0) {
      wanted.push_back({x, y});
    }
  });
  return {star_at({}), shifted, 3, {30, 30}, Interpolation::nearest, wanted};
}

TEST(FineBlur, CountsThePixelOnceAndKnowsWhereInItTheLightFalls) {
  const Point centre{15.3, 14.8};
  constexpr double width = 0.45;
  const auto worst_share = [&](const FineBlur& blur) {
    Vector sky;
    for_each_pixel(blur.fine_box(), [&](int i, int j) {
      const Point at{(i - 1) / 3.0, (j - 1) / 3.0};
      sky.push_back(std::exp(-square(at - centre) / (2 * width * width)) /
                    (2 * std::numbers::pi * width * width));
    });
    Vector exact;
    for (const auto [x, y] : blur.outputs()) {
      exact.push_back(in_pixel({1.0 * x, 1.0 * y}, centre, std::hypot(width, psf_width)));
    }
    return largest_difference(blur.apply(sky), exact) / std::ranges::max(exact);
  };
  const double with_moments = worst_share(fine_blur(star_at));
  EXPECT_LT(with_moments, 0.01);
  EXPECT_LT(with_moments, worst_share(fine_blur({})) / 4);
}

TEST(FineBlur, HasAnExactAdjoint) {
  const FineBlur blur = fine_blur(star_at);
  const Vector sky = random_image(blur.fine_box().size(), 1).values;
  const Vector pixels = random_image({static_cast<int>(blur.outputs().size()), 1}, 2).values;
  EXPECT_NEAR(dot(blur.apply(sky), pixels) / dot(sky, blur.apply_adjoint(pixels)), 1, 1e-12);
}

TEST(FineBlur, WidePsfsGoByTransformsAndGiveTheDirectSums) {
  const PsfField psf{{61, 47}, {2, 1}, [](int column, int) {
                       return normalised(random_image({61, 47}, 7 + column));
                     }};
  std::vector<PixelIndex> wanted;
  for_each_pixel({1, 3, 97, 70}, [&](int x, int y) {
    if (x + y > 40 && (x + y) % 11 != 0) {
      wanted.push_back({x, y});
    }
  });
  const FineBlur blur(psf, {}, 1, {100, 80}, Interpolation::nearest, wanted);
  const Rect box = blur.box();
  ASSERT_TRUE(
      SpectralCells(SparseBlur::lay_out(psf, {100, 80}, Interpolation::nearest, wanted), box)
          .takes(0));
  const Vector sky = random_image(box.size(), 1).values;
  const std::array kernels{psf.at(0, 0), psf.at(1, 0)};
  Vector exact;
  for (const PixelIndex at : blur.outputs()) {
    double& sum = exact.emplace_back();
    for_each_pixel(Rect::of(psf.kernel), [&](int i, int j) {
      sum += kernels[at.x / 50](i, j) * sky[box.index(at.x + 30 - i, at.y + 23 - j)];
    });
  }
  EXPECT_LT(largest_difference(blur.apply(sky), exact), 1e-12);
  const Vector pixels = random_image({static_cast<int>(exact.size()), 1}, 2).values;
  EXPECT_NEAR(dot(exact, pixels) / dot(sky, blur.apply_adjoint(pixels)), 1, 1e-12);

  Vector out_of_reach(box.count());
  out_of_reach.front() = 1e6;
  EXPECT_EQ(blur.apply(out_of_reach), Vector(exact.size()));
}

TEST(FineBlur, ItsBlocksAreItsImagesOfEachTerm) {
  const FineBlur blur = fine_blur(star_at);
  const Image sky = random_image(blur.fine_box().size(), 3);
  std::vector<std::uint32_t> starts{0};
  std::vector<PixelShare> shares;
  for_each_pixel(Rect::of(blur.box().size()), [&](int x, int y) {
    PixelShare& share = shares.emplace_back(PixelShare{static_cast<std::uint32_t>(x % 5), {}});
    for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
      const double part = sky(3 * x + i, 3 * y + j) / 9;
      add_scaled(share.moments, part, Vector{1, blur.offset(i), blur.offset(j)});
    });
    starts.push_back(static_cast<std::uint32_t>(shares.size()));
  });
  Vector sum(blur.outputs().size());
  for (std::size_t cell = 0; cell < blur.cells().size(); ++cell) {
    const Matrix columns = blur.block(cell, starts, shares, 5).columns;
    add_product(Values(sum).subspan(blur.cells()[cell].first, columns.rows), 1, columns,
                Vector(columns.columns, 1));
  }
  EXPECT_LT(largest_difference(sum, blur.apply(sky.values)), 1e-12);
}

std::vector<Point> scattered_points(double reach) {
  const Random random(5, Stream::noise);
  std::vector<Point> points(40);
  for (std::size_t i = 0; i < points.size(); ++i) {
    points[i] = reach * Point{2 * random.uniform(i, 0) - 1, 2 * random.uniform(i, 1) - 1};
  }
  return points;
}

SplineTree ragged_tree(int reach) {
  std::vector<SplineTree::Node> roots;
  for_each_pixel({-reach, -reach, reach, reach}, [&](int i, int j) { roots.push_back({0, i, j}); });
  return {1.0 / 32, SplineTree::grow(roots, [](const SplineTree::Node& node) {
            return (node.i + 2 * node.j + node.level) % 3 == 0;
          })};
}

TEST(SplineTree, AnySplittingSumsToOneAndHasItsGradient) {
  const SplineTree tree = ragged_tree(2);
  const std::vector<Point> points = scattered_points(1);
  const std::size_t count = tree.nodes().size();
  ASSERT_GT(count, 1000U);
  EXPECT_LT(largest_difference(tree.values(points, Vector(count, 1)), Vector(points.size(), 1)),
            1e-12);

  const Vector heights = random_image({static_cast<int>(count), 1}, 2).values;
  const std::vector<Point> gradients = tree.gradients(points, heights);
  const Point step{3e-7, -4e-7};
  for (std::size_t i = 0; i < points.size(); ++i) {
    const Vector ends = tree.values(std::vector{points[i] - step, points[i] + step}, heights);
    EXPECT_NEAR((ends[1] - ends[0]) / 2, gradients[i].x * step.x + gradients[i].y * step.y, 1e-11);
  }
}

TEST(SplineTree, APixelsSharesAreTheMeansOverItsRays) {
  const SplineTree tree = ragged_tree(1);
  const std::vector<Point> offsets = scattered_points(0.5);
  // From pixels within one spline to those wider than the tree, and some beyond its edge.
  for (const double width : {0.01, 0.1, 0.4, 3.0, 30.0}) {
    for (const Point middle : scattered_points(7)) {
      std::vector<Point> places(offsets.size());
      std::ranges::transform(offsets, places.begin(),
                             [&](Point offset) { return middle + width * offset; });
      places.back().x = std::nan("");
      Matrix expected(3, tree.nodes().size());
      for (std::size_t ray = 0; ray < places.size(); ++ray) {
        tree.for_each_spline(places[ray], [&](int node, double value) {
          add_scaled(expected.column(node), value / static_cast<double>(places.size()),
                     Vector{1, offsets[ray].x, offsets[ray].y});
        });
      }
      std::vector<PixelShare> shares;
      tree.add_shares(places, offsets, shares);
      Matrix found(3, tree.nodes().size());
      for (const PixelShare& share : shares) {
        add_scaled(found.column(share.term), 1, share.moments);
      }
      EXPECT_LT(largest_difference(found.values, expected.values), 1e-12);
    }
  }
}

TEST(Clump, ItsDerivativesAreItsDifferences) {
  const auto clump_of = [](const Vector& p) {
    return Clump{{p[0], p[1]}, std::exp(p[2]), {p[3], p[4]}, p[5], 0.02};
  };
  const Vector at{0.1, -0.2, -1, 0.3, -0.15, 1.7};
  const std::vector<Point> points = scattered_points(0.8);
  const Matrix derivatives = clump_of(at).log_derivatives(points);
  for (std::size_t k = 0; k < at.size(); ++k) {
    Vector above = at;
    Vector below = at;
    above[k] += 1e-5;
    below[k] -= 1e-5;
    Vector change = clump_of(above).log_brightness(points);
    add_scaled(change, -1, clump_of(below).log_brightness(points));
    scale(change, 1 / 2e-5);
    EXPECT_LT(largest_difference(change, derivatives.column(k)), 1e-5) << k;
  }
}

/// The oracle tries every set of unknowns that might be the positive ones.
TEST(SmallNonNegative, IsTheBestOfAllActiveSets) {
  constexpr int count = 6;
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    Matrix columns(8, count);
    columns.values = random_image({8, count}, seed).values;
    // Columns that are much alike, as clumps are.
    for (int k = 1; k < count; ++k) {
      add_scaled(columns.column(k), k % 2 == 0 ? 2 : -1, columns.column(k - 1));
    }
    const Matrix products = gram(columns);
    Vector pulls(count);
    transposed_product(columns, random_image({8, 1}, 1000 + seed).values, pulls);
    const auto cost = [&](const Vector& x) {
      Vector image(count);
      add_product(image, 1, products, x);
      return dot(x, image) - 2 * dot(x, pulls);
    };
    double least = 0;
    for (unsigned set = 1; set < 1U << count; ++set) {
      std::vector<bool> used(count);
      for (unsigned k = 0; k < count; ++k) {
        used[k] = (set >> k & 1U) != 0;
      }
      const Vector x = solve_among(products, pulls, used);
      least = std::ranges::min(x) >= 0 ? std::min(least, cost(x)) : least;
    }
    const Vector found = solve_non_negative(products, pulls);
    EXPECT_GE(std::ranges::min(found), 0);
    EXPECT_NEAR(cost(found), least, 1e-8) << seed;
  }
}

TEST(LogSolver, EndsWhereNoStepLowersTheCost) {
  constexpr std::size_t count = 12;
  Matrix forward(30, count);
  forward.values = random_image({30, count}, 1).values;
  Vector data(30);
  add_product(data, 40, forward, Vector{3, 0, 0, 1, -0.4, 0, 9, 0, 0, 0.1, 0, 2});
  NormalEquations normal{gram(forward), Vector(count), dot(data, data)};
  transposed_product(forward, data, normal.pulls);
  Matrix precision(count, count);
  for (std::size_t i = 0; i < count; ++i) {
    precision(i, i) = 0.5;
  }
  const auto cost = [&](Vector logs) {
    const double prior = 0.5 * dot(logs, logs);
    std::ranges::transform(logs, logs.begin(), [](double log) { return std::exp(log); });
    Vector left = data;
    add_product(left, -1, forward, logs);
    return dot(left, left) + prior;
  };
  const LogSolution found = solve_logs(normal, {}, Vector(count), precision, Vector(count), 1e-7);
  EXPECT_TRUE(found.converged);
  EXPECT_NEAR(found.cost, cost(found.logs), 1e-6);
  for (std::size_t i = 0; i < 2 * count; ++i) {
    Vector moved = found.logs;
    moved[i / 2] += i % 2 == 0 ? 0.01 : -0.01;
    EXPECT_GT(cost(moved), found.cost);
  }
}

}  // namespace
}  // namespace lenstile
