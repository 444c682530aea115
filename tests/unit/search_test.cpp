#include <complex>

#include "lenstile/search/global_search.hpp"
#include "lenstile/search/sampler.hpp"
#include "search/chains.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

const Domain domain{{{.periodic = true}, {}, {}}};

/// A bowl across the periodic seam, harmonicd with false minima.
double harmonicd(ConstValues point) {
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
          global_search(evaluator, domain, harmonicd, {.optimiser = optimiser}).front().point);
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
    return harmonicd(point);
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

TEST(Polish, LearnsItsStepFromOneTrialOfADearCost) {
  for (const double overstated : {1.0, 1.5, 6.0}) {
    const SmoothCost bowl = tilted_bowl(1);
    std::array<int, 2> values{};
    for (const bool is_expensive : {false, true}) {
      SmoothCost cost{[&](ConstValues point) {
                        ++values.at(is_expensive ? 1 : 0);
                        return bowl.value(point);
                      },
                      [&](TaskPool& pool, const Domain& whole, ConstValues point) {
                        Quadratic model = bowl.linearise(pool, whole, point);
                        scale(model.curvature.values, overstated);
                        return model;
                      }};
      cost.is_expensive = is_expensive;
      TaskPool pool(Communicator::self(), 1);
      Evaluator evaluator(pool);
      const Optimum found = polish(evaluator, {{{}, {}}}, cost, {0.1, 0.9}, 30, 1e-6);
      EXPECT_LT(largest_difference(found.point, Vector{0.6, 0.4}), 1e-4) << overstated;
    }
    EXPECT_LT(values[1], values[0]) << overstated;
  }
}

const Domain ellipse_and_shear{{{}, {.periodic = true}, {}}, {{0, 1, 0.3, 1}}};

std::complex<double> ellipticity_of(ConstValues point) {
  const double q = 0.3 + 0.7 * point[0];
  return std::polar((1 - q) / (1 + q), 2 * std::numbers::pi * point[1]);
}

TEST(Domain, StepsAlongStraightLinesInEllipticity) {
  const Random random(1, Stream::noise);
  for (std::uint64_t i = 0; i < 50; ++i) {
    const Vector from = ellipse_and_shear.draw(random, 2 * i);
    const Vector to = ellipse_and_shear.draw(random, 2 * i + 1);
    Vector step = ellipse_and_shear.step_between(from, to);
    EXPECT_LT(ellipse_and_shear.distance(ellipse_and_shear.advance(from, step), to), 1e-12);
    scale(step, 0.5);
    EXPECT_LT(std::abs(ellipticity_of(ellipse_and_shear.advance(from, step)) -
                       (ellipticity_of(from) + ellipticity_of(to)) / 2.0),
              1e-12);
  }
  EXPECT_TRUE(ellipse_and_shear.only({true, false, true}, Vector(3)).ellipses.empty());
}

/// A shear that stands in for ellipticity, along a line that passes near the circle. It is known to
/// 0.04, but the model's curvature along the valley is too great by `overstatement`.
SmoothCost shear_valley(double overstatement) {
  const auto residuals = [](ConstValues p) {
    const std::complex<double> e = ellipticity_of(p);
    return Vector{(e.real() - (p[2] - 0.5)) / 1e-4, (e.imag() - 0.01) / 1e-4, (p[2] - 0.6) / 0.04};
  };
  const auto value = [=](ConstValues p) { return dot(residuals(p), residuals(p)); };
  const auto linearise = [=](TaskPool&, const Domain& axes, ConstValues p) {
    Matrix jacobian;
    for (const std::size_t axis : axes.free_axes()) {
      Vector near(p.begin(), p.end());
      near[axis] -= 1e-8;
      Vector slope = residuals(p);
      add_scaled(slope, -1, residuals(near));
      scale(slope, 1e8);
      jacobian.append_column(slope);
    }
    Quadratic model{value(p), Vector(jacobian.columns), gram(jacobian)};
    transposed_product(jacobian, residuals(p), model.gradient);
    scale(model.gradient, 2);
    if (!axes.axes[2].frozen) {
      model.curvature(2, 2) += (overstatement - 1) / (0.04 * 0.04);
    }
    return model;
  };
  return {value, linearise};
}

TEST(Polish, FollowsADegeneracyPastTheCircle) {
  TaskPool pool(Communicator::self(), 1);
  Evaluator evaluator(pool);
  const Vector start{0.6, 0.45, 0.35};
  EXPECT_LT(polish(evaluator, ellipse_and_shear, shear_valley(1), start, 8, 1e-6).value, 0.01);
  EXPECT_GT(polish(evaluator, {ellipse_and_shear.axes}, shear_valley(1), start, 8, 1e-6).value, 1);
}

TEST(Valley, WidensErrorsThatTheCurvatureUnderstates) {
  TaskPool pool(Communicator::self(), 1);
  Evaluator evaluator(pool);
  const SmoothCost cost = shear_valley(9);
  const Optimum start = polish(evaluator, ellipse_and_shear, cost, {0.7, 0.02, 0.6}, 40, 1e-6);
  EXPECT_NEAR(std::sqrt(start.covariance(2, 2)), 0.04 / 3, 0.001);
  const Optimum widened = follow_valley(evaluator, ellipse_and_shear, cost, start);
  EXPECT_NEAR(std::sqrt(widened.covariance(2, 2)), 0.04, 0.004);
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
