#include <numeric>

#include "lenstile/core/tally.hpp"
#include "lenstile/solve/descent.hpp"
#include "likelihood/grid/grid_term.hpp"
#include "solve/normal_solver.hpp"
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

/// The narrow grids leave some ranks one column, or none.
TEST(DistributedRegulariser, HasTheNormalProductOfItsTwoHalves) {
  const Communicator world = Communicator::world();
  for (const Regularisation kind :
       {Regularisation::identity, Regularisation::gradient, Regularisation::curvature}) {
    Regulariser regulariser(world, kind, std::array{Size{13, 9}, Size{3, 2}, Size{1, 1}});
    const auto count = static_cast<int>(regulariser.columns());
    const Vector x = random_image({count, 1}, world.rank()).values;
    Vector wanted = random_image({count, 1}, 50 + world.rank()).values;
    Vector found = wanted;
    Vector differences(regulariser.rows());
    regulariser.apply(x, differences);
    regulariser.add_adjoint(0.7, differences, wanted);
    EXPECT_NEAR(regulariser.add_normal(0.7, x, found), dot(x, wanted), 1e-10);
    EXPECT_LT(largest_difference(found, wanted), 1e-12);
  }
}

TEST(DistributedNormalSolver, StopsWhereDescentDoes) {
  const Communicator world = Communicator::world();
  Regulariser regulariser(world, Regularisation::curvature, std::array{Size{8, 8}});
  const auto count = static_cast<int>(regulariser.columns());
  Matrix block(90, count);
  block.values = random_image({90, count}, world.rank()).values;
  DenseOperator forward(block);
  const Vector data = random_image({90, 1}, 100 + world.rank()).values;
  const std::vector<std::uint32_t> ids(90);
  Matrix light(90, 2);
  light.values = random_image({90, 2}, 200 + world.rank()).values;
  const Projection nuisance(world, light);
  System system({world, forward, nuisance, &regulariser, data, ids, std::span(ids).first(count)},
                0.3, true);
  for (const auto& [most, tolerance] : {std::pair{3, 0.0}, {200, 0.05}, {200, 1e-18}}) {
    Descent textbook(system, Descent::Kind::conjugate);
    textbook.start(data);
    textbook.run(most, tolerance);
    const Minimum found =
        solve_normal_equations(system, system.right_hand_side(data), most, tolerance);
    EXPECT_NEAR(found.cost, textbook.cost(), 1e-8);
    EXPECT_LT(largest_difference(found.residual, textbook.residual()), 1e-6);
    EXPECT_LT(largest_difference(found.source, textbook.iterate().source), 1e-6);
  }
}

TEST(DistributedImaging, HasTheNormalProductOfItsTwoHalves) {
  const Communicator world = Communicator::world();
  const Size size{30, 24};
  const PsfField psf = gaussian_field({5, 5}, {2, 2}, 1.5, 2.5);
  const ImageLayout layout =
      ImageLayout::divide(size, Rect::of(size), psf, Boundary::zero, world.size());
  Vector weights = random_image(layout.output(world.rank()).size(), 2).values;
  std::ranges::replace_if(
      weights, [](double weight) { return weight < 0.3; }, 0);
  scale(weights, 40);
  const auto imaging = Imaging::make(world, layout, psf, {}, weights, false);
  const Size pixels = layout.owned[world.rank()].size();
  imaging->set_sources(std::array{Size{8, 8}});
  imaging->set_lens(0, {{8, 8}, 0.25, {}},
                    {random_image(pixels, 3).values, random_image(pixels, 4).values});
  const Vector source = random_image({static_cast<int>(imaging->columns()), 1}, 5).values;
  Vector image(imaging->rows());
  Vector wanted(source.size());
  Vector found(source.size());
  imaging->apply(source, image);
  imaging->adjoint(image, wanted);
  ASSERT_TRUE(imaging->apply_normal(source, found));
  const double norm = std::sqrt(world.dot(wanted, wanted));
  EXPECT_LT(largest_difference(found, wanted), 1e-12 * norm);
}

}  // namespace
}  // namespace lenstile
