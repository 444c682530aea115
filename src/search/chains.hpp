#pragma once

#include "lenstile/search/sampler.hpp"

/// The sampler's whole state is its chains with their burn-in, so it can go on from any step.
namespace lenstile {

struct Continuation {
  /// The chains' last values then no longer compare with new ones, and are measured again.
  bool cost_has_changed = false;
  /// Called once every chain has taken the step.
  std::function<void()> after_step = {};
  /// Called whenever the chains have the steps that were asked for. It may ask for more.
  std::function<int()> steps_wanted = {};
};

/// Takes the chains, which may be empty, to `burn + steps` samples each. They start at the first
/// optimum, and cross to the others. A cost with no `differentiate` is sampled without its
/// gradient. Collective.
void extend_chains(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                   std::span<const Optimum> optima, const SamplerOptions& options,
                   std::vector<Chain>& chains, const Continuation& continuation = {});

/// The `steps` samples of each chain that follow its burn-in.
std::vector<Chain> kept_samples(const std::vector<Chain>& chains, const SamplerOptions& options);

}  // namespace lenstile
