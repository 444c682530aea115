#include "lenstile/blur/blur.hpp"

#include "support.hpp"

namespace lenstile {
namespace {

struct Case {
  Size image;
  Size kernel;
  Size tiles;
};

// Odd, even and oblong PSFs; tiles that do not divide the image; PSFs wider than a tile and than
// the image; fewer tiles than ranks; strips tall and wide enough to be cut; and PSFs tall enough to
// be split, with each remainder.
const std::vector<Case> blur_cases{{{23, 17}, {5, 5}, {3, 2}},  {{20, 21}, {4, 7}, {7, 4}},
                                   {{9, 6}, {22, 15}, {1, 1}},  {{2, 1}, {1, 1}, {2, 1}},
                                   {{11, 230}, {3, 6}, {1, 2}}, {{600, 4}, {8, 1}, {2, 1}},
                                   {{9, 231}, {2, 33}, {1, 2}}, {{5, 70}, {3, 34}, {1, 2}},
                                   {{4, 165}, {1, 35}, {1, 1}}, {{4, 130}, {2, 60}, {2, 1}}};

int folded(int index, int length, Boundary boundary) {
  if (boundary == Boundary::zero) {
    return index >= 0 && index < length ? index : -1;
  }
  const int period = boundary == Boundary::periodic ? length : 2 * length;
  const int within = (index % period + period) % period;
  return within < length ? within : period - 1 - within;
}

/// Their rows do not line up.
std::vector<Rect> two_columns(Size size, int edge, int ranks) {
  std::vector<Rect> owned;
  for (const auto& [x0, x1, parts] :
       {std::array{0, edge, ranks / 2}, {edge, size.nx, (ranks + 1) / 2}}) {
    for (int k = 0; k < parts; ++k) {
      owned.push_back({x0, size.ny * k / parts, x1, size.ny * (k + 1) / parts});
    }
  }
  return owned;
}

double tile_weight(int pixel, int pixels, int tile, int tiles, Interpolation interpolation) {
  if (interpolation == Interpolation::nearest) {
    return (2 * pixel + 1) * tiles / (2 * pixels) == tile ? 1 : 0;
  }
  return std::max(
      0.0, 1 - std::abs(std::clamp((pixel + 0.5) * tiles / pixels - 0.5, 0.0, tiles - 1.0) - tile));
}

/// B x and Bᵀ y from the definition, one product at a time.
std::pair<Image, Image> by_definition(const PsfField& psf, const BlurOptions& options,
                                      const Image& x, const Image& y) {
  std::pair result{Image(x.size), Image(x.size)};
  for_each_pixel(Rect::of(psf.tiles), [&](int column, int row) {
    const Image kernel = psf.at(column, row);
    for_each_pixel(Rect::of(x.size), [&](int px, int py) {
      const double weight =
          tile_weight(px, x.size.nx, column, psf.tiles.nx, options.interpolation) *
          tile_weight(py, x.size.ny, row, psf.tiles.ny, options.interpolation);
      for_each_pixel(weight > 0 ? Rect::of(psf.kernel) : Rect{}, [&](int i, int j) {
        const int sx = folded(px - i + psf.kernel.nx / 2, x.size.nx, options.boundary);
        const int sy = folded(py - j + psf.kernel.ny / 2, x.size.ny, options.boundary);
        if (sx >= 0 && sy >= 0) {
          result.first(px, py) += weight * kernel(i, j) * x(sx, sy);
          result.second(sx, sy) += weight * kernel(i, j) * y(px, py);
        }
      });
    });
  });
  return result;
}

template <class T>
double error_on(const ImageLayout& layout, const PsfField& psf, const BlurOptions& options) {
  const Communicator world = Communicator::world();
  const Size size = layout.image;
  const Rect own = layout.owned[world.rank()];
  const Image x = random_image(size, 1);
  const Image y = random_image(size, 2);
  const auto [forward, backward] = by_definition(psf, options, x, y);
  const auto blur = Blur<T>::make(world, layout, psf, options);
  EXPECT_LE(blur->error(), options.tolerance);
  EXPECT_TRUE(options.framed || blur->frame() == own);
  const auto sharp = [&](int i, int j) -> T& { return blur->sharp()[blur->frame().index(i, j)]; };
  double error = 0;
  for (int repeat = 0; repeat < 2; ++repeat) {
    // Whatever the frame holds beyond the owned pixels must not count.
    std::ranges::fill(blur->sharp(), T{7});
    for_each_pixel(own, [&](int i, int j) { sharp(i, j) = static_cast<T>(x(i, j)); });
    blur->apply();
    error = std::max(error, largest_difference(blur->blurred(), forward.crop(own).values));
    std::ranges::copy(y.crop(own).values, blur->blurred().begin());
    blur->adjoint();
    Vector back;
    for_each_pixel(own, [&](int i, int j) { back.push_back(sharp(i, j)); });
    error = std::max(error, largest_difference(back, backward.crop(own).values));
  }
  return world.max(error);
}

template <class T>
double error_of(Size size, const PsfField& psf, const BlurOptions& options) {
  const int ranks = Communicator::world().size();
  return error_on<T>(ImageLayout::divide(size, Rect::of(size), psf, options.boundary, ranks), psf,
                     options);
}

TEST(DistributedBlur, EveryEngineMatchesTheDefinition) {
  for (const Case& shape : blur_cases) {
    const PsfField psf{shape.kernel, shape.tiles, [&](int column, int row) {
                         return normalised(random_image(shape.kernel, 100 * row + column));
                       }};
    for (const Engine engine : {Engine::fft, Engine::direct, Engine::lowrank, Engine::slab}) {
      for (const Boundary boundary : {Boundary::reflexive, Boundary::zero, Boundary::periodic}) {
        for (const Interpolation interpolation :
             {Interpolation::nearest, Interpolation::bilinear}) {
          SCOPED_TRACE(testing::Message() << name_of(engine) << ", image width " << shape.image.nx
                                          << ", boundary " << static_cast<int>(boundary)
                                          << ", interpolation " << static_cast<int>(interpolation));
          BlurOptions options{interpolation, boundary, engine};
          EXPECT_LT(error_of<double>(shape.image, psf, options), 1e-12);
          EXPECT_LT(error_of<float>(shape.image, psf, options), 1e-5);
          options.framed = true;
          EXPECT_LT(error_of<double>(shape.image, psf, options), 1e-12);
        }
      }
    }
  }
}

TEST(DistributedBlur, HalosMayReachPastTheirNeighbours) {
  const Communicator world = Communicator::world();
  if (world.size() == 1) {
    GTEST_SKIP() << "it needs several ranks";
  }
  const Size size{12, 13};
  const PsfField psf{{9, 16}, {2, 3}, [](int column, int row) {
                       return normalised(random_image({9, 16}, 100 * row + column));
                     }};
  // The second edge makes a column straddle two tiles.
  for (const int edge : {6, 8}) {
    const ImageLayout layout{size, Rect::of(size), two_columns(size, edge, world.size())};
    for (const Boundary boundary : {Boundary::reflexive, Boundary::zero, Boundary::periodic}) {
      for (const bool framed : {false, true}) {
        BlurOptions options{Interpolation::nearest, boundary, Engine::fft};
        options.framed = framed;
        EXPECT_LT(error_on<double>(layout, psf, options), 1e-12);
        EXPECT_LT(error_on<float>(layout, psf, options), 1e-5);
      }
    }
  }
}

TEST(DistributedBlur, ApproximationsStayWithinTheirTolerance) {
  const PsfField psf = gaussian_field({17, 17}, {12, 3}, 1.5, 4);
  for (const Engine engine : {Engine::automatic, Engine::lowrank, Engine::direct}) {
    for (const double tolerance : {1e-2, 1e-5}) {
      const double error =
          error_of<double>({40, 20}, psf, {.engine = engine, .tolerance = tolerance});
      EXPECT_LT(error, tolerance);
      EXPECT_GT(error, 1e-6 * tolerance) << "nothing was approximated";
    }
  }
}

TEST(DistributedBlur, SkippingDarkTilesChangesNothing) {
  const Communicator world = Communicator::world();
  const Size size{30, 240};
  const PsfField psf = gaussian_field({7, 7}, {3, 12}, 1, 3);
  Image sparse(size);
  sparse(3, 5) = sparse(20, 130) = sparse(29, 239) = 1;
  const ImageLayout layout =
      ImageLayout::divide(size, Rect::of(size), psf, Boundary::reflexive, world.size());
  const Rect own = layout.owned[world.rank()];
  const Image y = random_image(size, 3);
  const auto [forward, backward] = by_definition(psf, {}, sparse, y);
  for (const Engine engine : {Engine::fft, Engine::direct}) {
    const auto blur = Blur<double>::make(world, layout, psf, {.engine = engine});
    std::ranges::copy(sparse.crop(own).values, blur->sharp().begin());
    blur->restrict_to_sharp();
    blur->apply();
    EXPECT_LT(largest_difference(blur->blurred(), forward.crop(own).values), 1e-14);
    std::ranges::copy(y.crop(own).values, blur->blurred().begin());
    blur->adjoint();
    EXPECT_NEAR(dot(blur->sharp(), sparse.crop(own).values),
                dot(backward.crop(own).values, sparse.crop(own).values), 1e-13);
  }
}

TEST(PsfField, ResamplingIsExactForALinearField) {
  const PsfField linear{{1, 1}, {8, 4}, [](int column, int row) {
                          return Image({1, 1}, (column + 0.5) / 8 + 10 * (row + 0.5) / 4);
                        }};
  EXPECT_NEAR(resampled(linear, {3, 2}).at(2, 0)(0, 0), 2.5 / 3 + 10 * 0.25, 1e-14);
}

TEST(PsfField, BinningKeepsFluxAndCentre) {
  for (const int factor : {2, 3, 4}) {
    const Image psf = binned(gaussian_field({21, 21}, {1, 1}, 3, 3), factor, 16).at(0, 0);
    EXPECT_NEAR(psf.sum(), 1, 1e-12);
    EXPECT_LT(largest_difference(psf.values, Vector(psf.values.rbegin(), psf.values.rend())),
              1e-15);
  }
}

}  // namespace
}  // namespace lenstile
