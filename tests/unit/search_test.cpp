#include "lenstile/search/global_search.hpp"
#include "lenstile/search/sampler.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

const Domain domain{{{.periodic = true}, {}, {}}};

/// A bowl across the periodic seam, rippled with false minima.
double rippled(ConstValues point) {
  const Vector centre{0.98, 0.3, 0.7};
  double value = 1;
  for (std::size_t i = 0; i < centre.size(); ++i) {
    const double offset = domain.offset(i, centre[i], point[i]);
    value += 100 * offset * offset + 2 * (1 - std::cos(30 * offset));
  }
  return value;
}

TEST(DistributedSearch, BothOptimisersFindTheMinimumWhateverTheGroups) {
  for (const Optimiser optimiser : {Optimiser::pso, Optimiser::ga}) {
    Points found;
    for (const Communicator& comm : {Communicator::self(), Communicator::world()}) {
      TaskPool pool(comm, 1);
      Evaluator evaluator(pool);
      found.push_back(
          global_search(evaluator, domain, rippled, {.optimiser = optimiser}).front().point);
      EXPECT_LT(evaluator.journal().size(), 400U) << "it did not stop by itself";
    }
    EXPECT_LT(domain.distance(found[0], Vector{0.98, 0.3, 0.7}), 0.005);
    EXPECT_EQ(found[0], found[1]);
  }
}

TEST(Search, ReplaysItsJournalAndThenGoesOn) {
  TaskPool pool(Communicator::self(), 1);
  int calls = 0;
  const Cost counted = [&](ConstValues point) {
    ++calls;
    return rippled(point);
  };
  Evaluator brief(pool);
  global_search(brief, domain, counted, {.generations = 4});
  Evaluator resumed(pool, Journal(brief.journal().begin(), brief.journal().end()));
  const Vector point = global_search(resumed, domain, counted, {.generations = 9}).front().point;
  EXPECT_EQ(calls, 9 * 48);
  Evaluator unbroken(pool);
  EXPECT_EQ(point, global_search(unbroken, domain, counted, {.generations = 9}).front().point);
}

/// χ² of two measurements: a + b = sum ± 0.02, and a − b = 0.2 ± 0.05.
SmoothCost tilted_bowl(double sum) {
  const auto residuals = [=](ConstValues p) {
    return Vector{(p[0] + p[1] - sum) / 0.02, (p[0] - p[1] - 0.2) / 0.05};
  };
  const auto linearise = [=](TaskPool&, const Domain&, ConstValues p) {
    Matrix jacobian(2, 2);
    jacobian.values = {50, 20, 50, -20};
    Quadratic model{dot(residuals(p), residuals(p)), Vector(2), gram(jacobian)};
    transposed_product(jacobian, residuals(p), model.gradient);
    scale(model.gradient, 2);
    return model;
  };
  return {[=](ConstValues p) { return dot(residuals(p), residuals(p)); }, linearise};
}

TEST(Polish, FindsTheMinimumAndItsCovarianceAndRespectsWalls) {
  TaskPool pool(Communicator::self(), 1);
  Evaluator evaluator(pool);
  const Optimum inside = polish(evaluator, {{{}, {}}}, tilted_bowl(1), {0.1, 0.9}, 20, 1e-8);
  EXPECT_LT(largest_difference(inside.point, Vector{0.6, 0.4}), 1e-5);
  EXPECT_NEAR(inside.covariance(0, 0), (0.0004 + 0.0025) / 4, 2e-5);
  const Optimum walled = polish(evaluator, {{{}, {}}}, tilted_bowl(1.9), {0.1, 0.9}, 20, 1e-8);
  EXPECT_LT(largest_difference(walled.point, Vector{1, (2500 * 0.9 + 400 * 0.8) / 2900}), 1e-4);
}

TEST(Sampler, RecoversAGaussianFromAWrongGuessOfItsWidth) {
  TaskPool pool(Communicator::self(), 1);
  Evaluator evaluator(pool);
  const Domain square{{{}, {}}};
  Optimum start = polish(evaluator, square, tilted_bowl(1), {0.5, 0.5}, 20, 1e-6);
  scale(start.covariance.values, 0.4);
  std::vector<Vector> traces;
  double variance = 0;
  for (const Chain& chain :
       sample_posterior(evaluator, square, tilted_bowl(1).value, start, {.steps = 1500})) {
    Vector& trace = traces.emplace_back();
    for (const Candidate& state : chain) {
      trace.push_back(state.point[0] - 0.6);
    }
    variance += dot(trace, trace) / (8 * 1500);
  }
  EXPECT_NEAR(variance / ((0.0004 + 0.0025) / 4), 1, 0.08);
  EXPECT_LT(diagnose(traces).r_hat, 1.01);
}

TEST(Diagnostics, KnowAnAutoregressiveChainAndAStrayOne) {
  std::vector<Vector> chains(4, Vector(5000));
  for (std::size_t c = 0; c < chains.size(); ++c) {
    for (std::size_t i = 1; i < 5000; ++i) {
      chains[c][i] = 0.8 * chains[c][i - 1] + Random(1, Stream::noise).normal(c, i);
    }
  }
  EXPECT_NEAR(diagnose(chains).effective_size / (20000 * 0.2 / 1.8), 1, 0.2);
  for (double& value : chains[0]) {
    value += 4;
  }
  EXPECT_GT(diagnose(chains).r_hat, 1.3);
}

}  // namespace
}  // namespace lenstile
