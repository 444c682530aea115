#include "search/chains.hpp"

#include <bit>
#include <utility>

#include "core/tuning.hpp"
#include "search/moves.hpp"
#include "search/newton.hpp"
#include "search/surrogate.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Sampler sampling = tuning.sampler;

using Gradient = decltype(Leapfrog::gradient);

enum class Move { independent, walking, jumping, hamiltonian };

/// The ranks of a group may round differently, and so follow their root.
Gradient gradient_on(const Communicator& group, const SampleBox& box, const SmoothCost& cost) {
  if (!cost.differentiate) {
    return {};
  }
  return [&, slope = cost.differentiate_roughly ? cost.differentiate_roughly
                                                : cost.differentiate](const Vector& place) {
    const Vector point = group.from_root(box.confined(place));
    return with_priors(slope(box.domain(), point), box.domain(), point).gradient;
  };
}

/// Learns from the chains which moves to make. It does so ever more slowly, so that they converge.
class Adapter {
 public:
  Adapter(TaskPool& pool, const SampleBox& box, std::span<const Optimum> optima,
          const SmoothCost& cost, const SamplerOptions& options)
      : pool_(pool),
        box_(box),
        cost_(cost.value),
        options_(options),
        modes_(box, optima),
        transformed_modes_(modes_),
        gradient_(gradient_on(pool.group(), box, cost)) {}

  /// A column for each chain: its proposal's place, and then the log ratio.
  Matrix propose(const std::vector<Candidate>& states, const Random& random,
                 std::size_t step) const {
    const Move move = move_at(step);
    const double leaps = std::min(std::ceil(sampling.path / stride_), sampling.most_leaps);
    const Leapfrog leapfrog{stride_, static_cast<int>(pool_.world().from_root(leaps)), gradient_};
    return pool_.map_alike(states.size(), box_.size() + 1, [&](std::size_t chain, Values column) {
      RandomStream stream(random, chain, step);
      const Vector from = box_.place_of(states[chain].point);
      const auto plain = move == Move::independent ? independent_move
                         : move == Move::walking   ? walking_move
                                                   : jumping_move;
      const Proposal made =
          move == Move::hamiltonian ? follow_gradient(paths_at(step), leapfrog, from, stream)
          : move == Move::independent && surrogate_ ? surrogate_->move(box_, from, stream)
                                                    : plain(modes_, from, stream);
      std::ranges::copy(made.place, column.begin());
      column.back() = made.log_ratio;
    });
  }

  /// Takes in the chains' steps, each once and in order.
  void observe(const std::vector<Chain>& chains, std::size_t step) {
    if (step == 0) {
      return;
    }
    const auto count = static_cast<double>(chains.size());
    const auto taken = static_cast<double>(std::ranges::count_if(
        chains, [&](const Chain& chain) { return chain[step].point != chain[step - 1].point; }));
    if (const Move move = move_at(step); move == Move::independent) {
      independent_taken_ += taken;
      independent_tried_ += count;
    } else if (move == Move::hamiltonian && paths_at(step) == 1) {
      const double rate = std::pow(++paths_, -0.6);
      stride_ *= std::exp(rate * (taken / count - sampling.paths_taken));
      stride_ = std::clamp(stride_, 1e-4, 1.0);
    }
    if (const std::size_t steps = step + 1; steps >= 16 && std::has_single_bit(steps)) {
      reshape(places_in(box_, chains, steps / 3, steps));
      surrogate_ =
          modes_.size() == 1 ? Surrogate::fitted(box_, modes_[0], chains, steps) : std::nullopt;
      independent_taken_ /= 4;
      independent_tried_ /= 4;
      paths_ /= 4;
    }
  }

 private:
  bool needs_gradient() const {
    return gradient_ && independent_taken_ < sampling.least_taken * independent_tried_;
  }

  /// Every other step is one path, so that the chains still show how often a path is taken.
  int paths_at(std::size_t step) const {
    return step % 2 == 1 && std::cmp_greater_equal(step, options_.burn) ? 2 * options_.thin - 1 : 1;
  }

  Proposal follow_gradient(int paths, const Leapfrog& leapfrog, const Vector& from,
                           RandomStream& stream) const {
    const auto path = [&](const Vector& start) {
      return hamiltonian_move(box_, transform_, transformed_modes_, leapfrog, start, stream);
    };
    const auto cost = [&](const Vector& own) {
      const Vector place = pool_.group().from_root(own);
      const Vector point = box_.confined(place);
      return box_.contains(place) ? cost_(point) + box_.domain().prior_cost(point) : HUGE_VAL;
    };
    return paths == 1 ? path(from) : repeated_move(paths, path, cost, from, stream);
  }

  Move move_at(std::size_t step) const {
    if (step % 8 == 4 && modes_.size() > 1) {
      return Move::jumping;
    }
    if (needs_gradient()) {
      return step % 8 == 0 ? Move::independent : Move::hamiltonian;
    }
    const double taken = independent_taken_ / independent_tried_;
    const std::size_t walks_apart = taken > 0.75 ? 16 : taken > 0.5 ? 8 : 4;
    return step % walks_apart == 3 ? Move::walking : Move::independent;
  }

  void reshape(Points places) {
    const Modes old = std::exchange(modes_, modes_.refitted(places));
    if (!needs_gradient()) {
      transform_ = {};
      transformed_modes_ = modes_;
      return;
    }
    transform_ =
        Transform(box_, places,
                  pool_.map_alike(places.size(), box_.size(), [&](std::size_t i, Values column) {
                    std::ranges::copy(gradient_(places[i]), column.begin());
                  }));
    for (Vector& place : places) {
      place = transform_.transformed(std::move(place));
    }
    transformed_modes_ = old.changed([&](const Mode& mode) { return transform_.transformed(mode); })
                             .refitted(places);
  }

  TaskPool& pool_;
  const SampleBox& box_;
  const Cost& cost_;
  SamplerOptions options_;
  Modes modes_;
  std::optional<Surrogate> surrogate_;
  Transform transform_;
  Modes transformed_modes_;
  Gradient gradient_;
  double independent_taken_ = 2;
  double independent_tried_ = 2;
  double paths_ = 0;
  double stride_ = sampling.first_stride;
};

/// Metropolis–Hastings. The first draw is taken unless it is wild, so that the chains start apart.
void accept_or_stay(Evaluator& evaluator, const SampleBox& box, const Cost& cost,
                    const Matrix& proposals, const Random& random, std::size_t step,
                    std::vector<Candidate>& states) {
  const auto place = [&](std::size_t chain) { return proposals.column(chain).first(box.size()); };
  std::vector<std::size_t> inside;
  Points points;
  for (std::size_t chain = 0; chain < states.size(); ++chain) {
    if (box.contains(place(chain)) && std::isfinite(proposals(box.size(), chain))) {
      inside.push_back(chain);
      points.push_back(box.confined(place(chain)));
    }
  }
  const Vector values = evaluator.values(box.domain(), points, cost);
  Vector taken(inside.size());
  for (std::size_t k = 0; k < inside.size(); ++k) {
    const double rise = values[k] - states[inside[k]].value - 2 * proposals(box.size(), inside[k]);
    const double limit = step == 0 ? 20 : -2 * std::log(random.uniform(inside[k], step));
    taken[k] = rise < limit ? 1 : 0;
  }
  evaluator.pool().world().broadcast(taken);
  for (std::size_t k = 0; k < inside.size(); ++k) {
    if (taken[k] > 0) {
      states[inside[k]] = {box.point_at(place(inside[k])), values[k]};
    }
  }
}

void score_again(Evaluator& evaluator, const Domain& domain, const Cost& cost,
                 std::vector<Candidate>& states) {
  Points points;
  for (const Candidate& state : states) {
    domain.confine(points.emplace_back(state.point));
  }
  const Vector values = evaluator.values(domain, points, cost);
  for (std::size_t c = 0; c < states.size(); ++c) {
    states[c].value = values[c];
  }
}

}  // namespace

void extend_chains(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                   std::span<const Optimum> optima, const SamplerOptions& options,
                   std::vector<Chain>& chains, const Continuation& continuation) {
  const Random random(options.seed, Stream::sampler);
  const SampleBox box(domain, optima.front().point);
  chains.resize(options.chains);
  const std::size_t first_step = chains.front().size();
  std::vector<Candidate> states(options.chains, optima.front());
  if (first_step > 0) {
    std::ranges::transform(chains, states.begin(), [](const Chain& chain) { return chain.back(); });
    if (continuation.cost_has_changed) {
      score_again(evaluator, domain, cost.value, states);
    }
  }
  TaskPool& pool = evaluator.pool();
  Adapter adapter(pool, box, optima, cost, options);
  int steps = options.steps;
  for (std::size_t step = 0;; ++step) {
    if (std::cmp_equal(step, options.burn + steps) && continuation.steps_wanted) {
      steps = continuation.steps_wanted();
    }
    if (std::cmp_greater_equal(step, options.burn + steps)) {
      return;
    }
    if (step >= first_step) {
      accept_or_stay(evaluator, box, cost.value, adapter.propose(states, random, step), random,
                     step, states);
      for (std::size_t chain = 0; chain < states.size(); ++chain) {
        chains[chain].push_back(states[chain]);
      }
      if (continuation.after_step) {
        continuation.after_step();
      }
    }
    adapter.observe(chains, step);
  }
}

std::vector<Chain> kept_samples(const std::vector<Chain>& chains, const SamplerOptions& options) {
  std::vector<Chain> kept;
  kept.reserve(chains.size());
  for (const Chain& chain : chains) {
    kept.emplace_back(chain.begin() + options.burn, chain.begin() + options.burn + options.steps);
  }
  return kept;
}

}  // namespace lenstile
