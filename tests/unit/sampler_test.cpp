#include "search/chains.hpp"
#include "search/marginal.hpp"
#include "search/moves.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

constexpr double two_pi = 2 * std::numbers::pi;

/// ‖residual‖², with its derivatives by differences.
SmoothCost cost_of_residual(const std::function<Vector(ConstValues)>& residual) {
  const auto differentiate = [=](const Domain& /*domain*/, ConstValues point) {
    const Vector left = residual(point);
    Matrix derivatives;
    for (std::size_t i = 0; i < point.size(); ++i) {
      Vector moved(point.begin(), point.end());
      moved[i] += 1e-7;
      Vector change = residual(moved);
      add_scaled(change, -1, left);
      scale(change, 1e7);
      derivatives.append_column(change);
    }
    Quadratic model{dot(left, left), Vector(point.size()), gram(derivatives)};
    transposed_product(derivatives, left, model.gradient);
    scale(model.gradient, 2);
    return model;
  };
  return {[=](ConstValues point) { return dot(residual(point), residual(point)); },
          [=](TaskPool&, const Domain& domain, ConstValues point) {
            return differentiate(domain, point);
          },
          differentiate};
}

struct Sampled {
  std::vector<Chain> chains;
  LogEvidence laplace;
  LogEvidence bridge;

  double mean_of(const std::function<double(const Vector&)>& figure) const {
    double sum = 0;
    for (const Chain& chain : chains) {
      for (const Candidate& sample : chain) {
        sum += figure(sample.point) / static_cast<double>(chains.size() * chain.size());
      }
    }
    return sum;
  }
};

Sampled sample_from(const Points& starts, const Domain& domain, const SmoothCost& cost, int steps,
                    const Communicator& comm = Communicator::self(), int thin = 1) {
  TaskPool pool(comm, 1);
  Evaluator evaluator(pool);
  std::vector<Optimum> optima;
  for (const Vector& start : starts) {
    optima.push_back(polish(evaluator, domain, cost, start, 50, 1e-8));
  }
  const SamplerOptions options{.burn = steps / 4, .steps = steps, .thin = thin};
  std::vector<Chain> chains;
  extend_chains(evaluator, domain, cost, optima, options, chains);
  chains = kept_samples(chains, options);
  return {chains, laplace_evidence(evaluator, domain, cost, optima.front()),
          bridge_evidence(evaluator, domain, cost.value, optima, chains, 1)
              .value_or(LogEvidence{HUGE_VAL})};
}

TEST(Evidence, OfAGaussianUnderEachKindOfPrior) {
  // Flat, normal, periodic with four like turns, and flat with no data at all.
  const Domain domain{{{}, {.width = 0.1}, {.periodic = true, .period = 0.25}, {}}};
  const SmoothCost cost = cost_of_residual([&](ConstValues at) {
    return Vector{(at[0] - 0.3) / 0.02, (at[1] - 0.6) / 0.05, domain.offset(2, 0.99, at[2]) / 0.01};
  });
  const double spread = std::hypot(0.1, 0.05);
  const double exact =
      std::log(two_pi * 0.02 * 4 * 0.01 * 0.05 / spread) - std::pow(0.1 / spread, 2) / 2;
  const Sampled found = sample_from({{0.4, 0.5, 0.97, 0.5}}, domain, cost, 300);
  EXPECT_NEAR(found.laplace.value, exact, 0.01);
  EXPECT_NEAR(found.bridge.value, exact, 3 * found.bridge.error);
  EXPECT_LT(found.bridge.error, 0.1);
}

/// The log of a gamma variate has known moments, a long tail on one side and a wall on the other.
TEST(Chains, TakeNearlyEveryDrawOfASkewedPosteriorAndKeepItsMoments) {
  constexpr double shape = 12;
  constexpr double unit = 0.05;
  const SmoothCost cost = cost_of_residual([](ConstValues at) {
    Vector left;
    for (const double place : at) {
      const double x = (place - 0.5) / unit;
      left.push_back(std::copysign(std::sqrt(2 * shape * (std::expm1(x) - x)), x));
    }
    return left;
  });
  const Sampled found = sample_from({Vector(5, 0.52)}, {std::vector<Axis>(5)}, cost, 800);
  double taken = 0;
  for (const Chain& chain : found.chains) {
    for (std::size_t step = 1; step < chain.size(); ++step) {
      taken += chain[step].point != chain[step - 1].point ? 1 : 0;
    }
  }
  EXPECT_GT(taken / (8 * 800), 0.85);
  const auto moment = [&](int power) {
    return found.mean_of([&](const Vector& at) {
      double sum = 0;
      for (const double place : at) {
        sum += std::exp(power * (place - 0.5) / unit) / 5;
      }
      return sum;
    });
  };
  EXPECT_NEAR(moment(1), 1, 0.006);
  EXPECT_NEAR(moment(2) - moment(1) * moment(1), 1 / shape, 0.003);
}

/// Fifteen bent valleys, each of which starts at a wall. Draws from one Gaussian cannot follow
/// them.
void expect_to_follow_the_gradient(int steps, int thin) {
  constexpr double along = 0.1;
  constexpr double across = 0.01;
  const SmoothCost cost = cost_of_residual([](ConstValues at) {
    Vector left;
    for (std::size_t i = 0; i < at.size(); i += 2) {
      left.insert(left.end(), {at[i] / along, (at[i + 1] - 0.2 - 2 * at[i] * at[i]) / across});
    }
    return left;
  });
  const Sampled found = sample_from({Vector(30, 0.2)}, {std::vector<Axis>(30)}, cost, steps,
                                    Communicator::self(), thin);
  for (std::size_t i = 0; i < 30; i += 2) {
    EXPECT_NEAR(found.mean_of([&](const Vector& at) { return at[i]; }),
                along * std::sqrt(4 / two_pi), 0.015);
    EXPECT_NEAR(found.mean_of([&](const Vector& at) { return at[i + 1]; }), 0.2 + 2 * along * along,
                0.008);
  }
  EXPECT_NEAR(found.bridge.value, 15 * std::log(two_pi * along * across / 2),
              4 * found.bridge.error);
  EXPECT_LT(found.bridge.error, 1);
}

TEST(Chains, FollowTheGradientInThirtyDimensions) { expect_to_follow_the_gradient(200, 1); }

TEST(Chains, NeedFewerStepsWhenThinned) { expect_to_follow_the_gradient(80, 4); }

TEST(Chains, RepeatAMoveUntilItForgetsItsStart) {
  const auto cost = [](const Vector& place) { return place[0] * place[0]; };
  constexpr int chains = 4000;
  double squares = 0;
  for (int chain = 0; chain < chains; ++chain) {
    RandomStream stream({1, Stream::sampler}, chain, 0);
    const auto drawn_wide = [&](const Vector& from) {
      const Vector to{2 * stream.normals(1)[0]};
      return Proposal{to, (cost(to) - cost(from)) / 8};
    };
    const Proposal end = repeated_move(20, drawn_wide, cost, {3}, stream);
    EXPECT_NEAR(end.log_ratio, (cost(end.place) - 9) / 2, 1e-12);
    squares += cost(end.place) / chains;
  }
  EXPECT_NEAR(squares, 1, 0.07);
}

TEST(Transform, HasItsInverseAndItsDerivativeAndStretchesWhereItIsStiff) {
  const Domain domain{{{}}};
  const SampleBox box(domain, {0.5});
  Points places;
  Matrix gradients;
  for (std::uint64_t k = 0; k < 800; ++k) {
    const Random random(1, Stream::noise);
    places.push_back({random.uniform(k, 0)});
    gradients.append_column(Vector{random.normal(k, 1) / (0.01 + places.back()[0] / 4)});
  }
  const Transform transform(box, places, gradients);
  for (const double place : {0.013, 0.21, 0.57, 0.98}) {
    EXPECT_NEAR(transform.untransformed(transform.transformed(Vector{place}))[0], place, 1e-12);
    const double rise = transform.transformed(Vector{place + 1e-7})[0] -
                        transform.transformed(Vector{place - 1e-7})[0];
    EXPECT_NEAR(transform.stretch_at(Vector{place}).logs[0], std::log(rise / 2e-7), 1e-5);
  }
  EXPECT_GT(transform.stretch_at(Vector{0.05}).logs[0],
            transform.stretch_at(Vector{0.9}).logs[0] + 0.5);
}

TEST(Chains, CrossBetweenModesWithTheirWeightsOnAnyRanks) {
  // The second is twice as wide, and e⁻¹ times as high.
  const SmoothCost cost = cost_of_residual([](ConstValues at) {
    const bool is_second = at[0] > 0.5;
    const double width = is_second ? 0.02 : 0.01;
    return Vector{(at[0] - (is_second ? 0.8 : 0.2)) / width, (at[1] - 0.5) / width,
                  is_second ? std::sqrt(2) : 0};
  });
  const Points starts{{0.21, 0.5}, {0.79, 0.5}};
  const Sampled found = sample_from(starts, {{{}, {}}}, cost, 400);
  const double odds = 4 / std::numbers::e;
  EXPECT_NEAR(found.mean_of([](const Vector& at) { return at[0] > 0.5 ? 1 : 0; }),
              odds / (1 + odds), 0.035);
  EXPECT_NEAR(found.bridge.value, std::log(two_pi * 1e-4 * (1 + odds)), 3 * found.bridge.error);
  EXPECT_EQ(
      sample_from(starts, {{{}, {}}}, cost, 400, Communicator::world()).chains.back().back().point,
      found.chains.back().back().point);
}

}  // namespace
}  // namespace lenstile
