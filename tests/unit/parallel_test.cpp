#include "lenstile/core/error.hpp"
#include "lenstile/parallel/exchange_plan.hpp"
#include "lenstile/parallel/partition.hpp"
#include "lenstile/parallel/task_pool.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

TEST(Partition, TilesFollowTheConvention) {
  for (const auto& [pixels, tiles] : {std::pair{120, 7}, {10, 4}, {5, 5}, {801, 25}}) {
    for (int pixel = 0; pixel < pixels; ++pixel) {
      const int tile = (2 * pixel + 1) * tiles / (2 * pixels);
      EXPECT_TRUE(tile_start(tile, tiles, pixels) <= pixel &&
                  pixel < tile_start(tile + 1, tiles, pixels));
    }
  }
}

TEST(Partition, CoversOnceAndIsBalanced) {
  const Size size{800, 800};
  for (const int ranks : {1, 2, 7, 16, 1024}) {
    Image owners(size);
    for (const Rect part : partition(Rect::of(size), ranks, size, {5, 5})) {
      for_each_pixel(part, [&](int x, int y) { owners(x, y) += 1; });
      EXPECT_LT(static_cast<double>(part.count()) * ranks, 1.15 * 800 * 800);
    }
    EXPECT_EQ(owners.values, Image(size, 1).values);
  }
}

TEST(ExchangePlan, AtAThousandRanksHalosComeFromNeighboursOnly) {
  const Size size{4096, 4096};
  const std::vector<Rect> owned = partition(Rect::of(size), 1024);
  std::vector<Rect> windows(owned.size());
  std::ranges::transform(owned, windows.begin(), [](Rect rect) { return rect.grown(30, 30); });
  for (const int rank : {0, 500, 1023}) {
    const ExchangePlan plan = plan_exchange(owned, windows, size, Boundary::reflexive, rank);
    EXPECT_LE(plan.receives.size(), 8U);
    std::size_t filled = plan.local.count;
    for (const Transfer& transfer : plan.receives) {
      filled += transfer.count;
    }
    EXPECT_EQ(filled, windows[rank].count());
  }
}

TEST(DistributedTaskPool, RunsEachTaskOnce) {
  const Communicator world = Communicator::world();
  for (const int group_size : {1, world.size()}) {
    TaskPool pool(world, group_size);
    for (const std::size_t count : {0, 1, 13, 2}) {
      double runs = 0;
      const Matrix squares = pool.map(count, 1, [&](std::size_t i, Values out) {
        out[0] = static_cast<double>(i * i);
        runs += 1;
      });
      EXPECT_EQ(world.sum(runs), static_cast<double>(count * group_size));
      for (std::size_t i = 0; i < count; ++i) {
        EXPECT_EQ(squares(0, i), static_cast<double>(i * i));
      }
    }
  }
}

TEST(DistributedErrors, OneRanksErrorReachesAll) {
  const Communicator world = Communicator::world();
  const auto last_fails = [&] {
    if (world.rank() == world.size() - 1) {
      refuse("bad");
    }
  };
  EXPECT_THROW(world.agree(last_fails), InputError);
}

}  // namespace
}  // namespace lenstile
