#include <numeric>

#include "lenstile/core/tally.hpp"
#include "lenstile/solve/descent.hpp"
#include "solve/solvers.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

/// Each rank has a block of its own, so only the solver's sums join them.
TEST(DistributedCgls, TakesTheTextbookStepsAndCarriesAGauge) {
  const Communicator world = Communicator::world();
  Matrix block(40, 12);
  block.values = random_image({40, 12}, world.rank()).values;
  DenseOperator forward(block);
  const Vector data = random_image({40, 1}, 100 + world.rank()).values;
  std::vector<std::uint32_t> ids(40);
  std::iota(ids.begin(), ids.end(), 40 * world.rank());
  const Projection nuisance(world, Matrix(40, 0));
  System system({world, forward, nuisance, nullptr, data, ids, std::span(ids).first(12)}, 0, false);

  Descent textbook(system, Descent::Kind::conjugate);
  textbook.start(data);
  const std::unique_ptr<Solver> solver = make_petsc_solver(system, {.iterations = 6});
  solver->carry([](ConstValues source) { return Vector{dot(source, source)}; });
  int steps = 0;
  const Tallies before = tallies();
  std::vector<Vector> sources;
  Vector chi2;
  Vector squares;
  solver->solve(data, [&](const Iterate& iterate) {
    sources.emplace_back(iterate.source.begin(), iterate.source.end());
    chi2.push_back(iterate.chi2);
    squares.insert(squares.end(), iterate.gauged.begin(), iterate.gauged.end());
    return ++steps < 6;
  });
  const auto reductions = static_cast<std::size_t>(Tally::reductions);
  EXPECT_EQ(tallies()[reductions] - before[reductions], world.size() > 1 ? 7 : 0);

  ASSERT_EQ(steps, 6);
  ASSERT_EQ(squares.size(), world.size() > 1 ? 6U : 0U);
  for (int k = 0; k < steps; ++k) {
    textbook.step();
    const Iterate wanted = textbook.iterate();
    EXPECT_LT(largest_difference(sources[k], wanted.source), 1e-7);
    EXPECT_NEAR(chi2[k], wanted.chi2, 1e-7);
    if (!squares.empty()) {
      EXPECT_NEAR(squares[k], world.dot(wanted.source, wanted.source), 1e-7);
    }
  }
}

}  // namespace
}  // namespace lenstile
