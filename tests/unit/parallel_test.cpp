#include <filesystem>
#include <fstream>
#include <thread>

#include "core/memory_limit.hpp"
#include "lenstile/core/error.hpp"
#include "lenstile/parallel/exchange_plan.hpp"
#include "lenstile/parallel/mail.hpp"
#include "lenstile/parallel/partition.hpp"
#include "lenstile/parallel/task_pool.hpp"
#include "parallel/teams.hpp"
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

TEST(Partition, PrefersEqualColumnsOverTiles) {
  for (const Rect part : partition({0, 0, 800, 800}, 16, {800, 800}, {5, 5})) {
    EXPECT_EQ(part.size(), (Size{200, 200}));
  }
}

TEST(Partition, KeepsSmallPartsWithinAColumnOfTiles) {
  for (const Rect part : partition({0, 0, 800, 800}, 128, {800, 800}, {5, 5})) {
    EXPECT_EQ(part.x0 / 160, (part.x1 - 1) / 160);
  }
}

TEST(Partition, LinesUpItsRowsSoThatAPartHasEightNeighbours) {
  const std::vector<Rect> parts = partition({0, 0, 800, 800}, 130, {800, 800}, {5, 5});
  for (const Rect part : parts) {
    const auto is_near = [&](Rect other) {
      return other != part && !intersection(other, part.grown(30, 30)).empty();
    };
    EXPECT_LE(std::ranges::count_if(parts, is_near), 8);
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
    for (const std::size_t count : {0, 1, 13, 500, 2}) {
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

/// The root's first task ends only when another group has taken the last.
TEST(DistributedTaskPool, ServesTasksWhileTheRootIsBusy) {
  const Communicator world = Communicator::world();
  if (world.size() == 1) {
    GTEST_SKIP() << "it needs several ranks";
  }
  std::string flag = text(testing::TempDir(), "/lenstile-last-task-", getpid());
  world.broadcast(flag);
  TaskPool pool(world, 1);
  const Matrix seen = pool.map(40, 1, [&](std::size_t i, Values out) {
    if (i == 39) {
      std::ofstream(flag) << i;
    }
    for (int waits = 0; i == 0 && waits < 6000 && out[0] == 0; ++waits) {
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
      out[0] = std::filesystem::remove(flag) ? 1 : 0;
    }
  });
  EXPECT_EQ(seen(0, 0), 1);
}

TEST(DistributedCommunicator, NeverMeetsTheProgramsMessages) {
  const Communicator world = Communicator::world();
  for (const Communicator& ours : {world, Communicator::duplicate(MPI_COMM_WORLD)}) {
    int likeness = MPI_UNEQUAL;
    MPI_Comm_compare(ours.handle(), MPI_COMM_WORLD, &likeness);
    EXPECT_EQ(likeness, MPI_CONGRUENT);
  }
}

TEST(DistributedMail, DeliversTheSameWhetherOrNotItIsPassedOn) {
  const Communicator world = Communicator::world();
  // Rank 0 writes to all the others, and the rest to some.
  const auto count = [](int from, int to) {
    return from == to ? 0 : (from * to + 2 * from + 2) % 4;
  };
  const auto append = [&](std::vector<int>& items, int from, int to) {
    for (int k = 0; k < count(from, to); ++k) {
      items.push_back(1000 * from + 10 * to + k);
    }
  };
  std::vector<int> counts;
  std::vector<int> outgoing;
  std::vector<int> expected;
  for (int peer = 0; peer < world.size(); ++peer) {
    counts.push_back(count(world.rank(), peer));
    append(outgoing, world.rank(), peer);
    append(expected, peer, world.rank());
  }
  for (const int most_peers : {0, 2, 3, 100}) {
    Mail mail(world, most_peers);
    mail.plan(counts);
    std::vector<int> incoming(mail.incoming());
    mail.send(outgoing, incoming);
    mail.wait();
    EXPECT_EQ(incoming, expected);
    const Vector answers(incoming.begin(), incoming.end());
    Vector received(outgoing.size());
    mail.reply(answers, received);
    mail.wait();
    EXPECT_EQ(received, Vector(outgoing.begin(), outgoing.end()));
  }
}

TEST(MemoryLimit, IsTheLeastOfTheGroupsAbove) {
  const std::filesystem::path root = text(testing::TempDir(), "/lenstile-cgroup-", getpid());
  const auto put = [&](const char* name, const char* content) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << content << '\n';
  };
  EXPECT_EQ(cgroup_memory_limit(root), HUGE_VAL);
  put("proc/self/cgroup", "0::/slurm/job_7/step_0");
  put("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max");
  put("sys/fs/cgroup/slurm/job_7/memory.max", "3000");
  put("sys/fs/cgroup/slurm/job_8/memory.max", "10");
  EXPECT_EQ(cgroup_memory_limit(root), 3000);
  put("proc/self/cgroup", "5:cpu:/other\n4:memory:/job_7");
  put("sys/fs/cgroup/memory/job_7/memory.limit_in_bytes", "2000");
  EXPECT_EQ(cgroup_memory_limit(root), 2000);
  std::filesystem::remove_all(root);
}

/// The first is Random123's known answer for a zero counter and key. Checkpoints rely on the rest.
TEST(Random, DrawsAsItAlwaysHas) {
  EXPECT_EQ(Random(0, Stream{}).uniform(0, 0, 0),
            static_cast<double>(0x16554d9eca36314cU >> 11 | 1) * 0x1p-53);
  EXPECT_EQ(Random(7, Stream::swarm).uniform(1, 2, 3), 0.64399455602732647);
  EXPECT_DOUBLE_EQ(Random(7, Stream::swarm).normal(1, 2, 3), 1.0060959382029693);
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

TEST(DistributedCrew, GivesTheBitsOfOneRank) {
  Matrix tall(50, 7);
  tall.values = random_image({50, 7}, 1).values;
  const Crew crew(Communicator::world());
  EXPECT_EQ(crew.gram(tall).values, Crew().gram(tall).values);
  EXPECT_LT(largest_difference(crew.gram(tall).values, gram(tall).values), 1e-12);
  EXPECT_EQ(crew.product(tall, gram(tall)).values, Crew().product(tall, gram(tall)).values);
  const auto column = [&](std::size_t k) {
    return Vector(tall.column(k).begin(), tall.column(k).end());
  };
  EXPECT_EQ(crew.columns(7, 50, column).values, tall.values);
}

TEST(DistributedCrew, InvertsAsLapackDoesWithTheBitsOfOneRank) {
  const Crew crew(Communicator::world());
  for (const int side : {1, 3, 210}) {
    Matrix tall(2 * static_cast<std::size_t>(side), side);
    tall.values = random_image({2 * side, side}, 2).values;
    const Cholesky factor = Cholesky::of(gram(tall)).value();
    const Matrix inverse = crew.inverse(factor);
    EXPECT_EQ(inverse.values, Crew().inverse(factor).values);
    EXPECT_LT(largest_difference(inverse.values, factor.inverse().values), 1e-11);
  }
}

TEST(DistributedCrew, SharesALongListAndGivesEveryRankAllOfIt) {
  const Crew crew(Communicator::world());
  constexpr std::size_t count = 30001;
  std::size_t made = 0;
  const std::vector<Point> all = crew.list<Point>(count, [&](std::size_t first, std::size_t last) {
    std::vector<Point> some;
    for (std::size_t i = first; i < last; ++i, ++made) {
      some.push_back({static_cast<double>(i), -static_cast<double>(i)});
    }
    return some;
  });
  ASSERT_EQ(all.size(), count);
  for (std::size_t i = 0; i < count; ++i) {
    ASSERT_TRUE(all[i].x == static_cast<double>(i) && all[i].y == -all[i].x) << i;
  }
  EXPECT_LE(made, crew.comm().size() == 1 ? count : count / 2 + 1);
}

TEST(DistributedCrew, SharesTheRowsOfATallMatrix) {
  const Crew crew(Communicator::world());
  Matrix tall(30001, 3);
  tall.values = random_image({30001, 3}, 3).values;
  std::size_t made = 0;
  const Matrix all = crew.rows(tall.rows, 3, [&](std::size_t first, std::size_t last) {
    made += last - first;
    Matrix some;
    for (std::size_t j = 0; j < tall.columns; ++j) {
      some.append_column(tall.column(j).subspan(first, last - first));
    }
    return some;
  });
  EXPECT_EQ(all.values, tall.values);
  EXPECT_LE(made, crew.comm().size() == 1 ? tall.rows : tall.rows / 2 + 1);
}

TEST(DistributedTeams, ShareJobsByCostAndAllHearEveryAnswer) {
  const Communicator world = Communicator::world();
  const Teams teams(world, Vector{4, 1, 1, 1, 1}, world.size());
  double done = 0;
  const std::vector<Vector> answers = teams.run([&](std::size_t job) {
    done += job == 0 ? 4 : 1;
    return Vector(job, teams.crew().comm().sum(1.0) / teams.crew().comm().size());
  });
  for (std::size_t job = 0; job < 5; ++job) {
    EXPECT_EQ(answers[job], Vector(job, 1));
  }
  if (world.size() == 2) {
    EXPECT_EQ(done, 4);
  }
}

}  // namespace
}  // namespace lenstile
