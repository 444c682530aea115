#include "search/chains.hpp"

#include <bit>
#include <utility>

#include "core/tuning.hpp"
#include "search/moves.hpp"
#include "search/newton.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Sampler sampling = tuning.sampler;

enum class Move { independent, walking, jumping, hamiltonian };

/// Learns from the chains which moves to make. It does so ever more slowly, so that they converge.
class Pilot {
 public:
  Pilot(const SampleBox& box, std::span<const Optimum> optima, bool has_gradient)
      : box_(box), modes_(box, optima), has_gradient_(has_gradient) {}

  const Modes& modes() const { return modes_; }
  double stride() const { return stride_; }
  int leaps() const {
    return static_cast<int>(std::min(std::ceil(sampling.path / stride_), sampling.most_leaps));
  }

  Move move_at(std::size_t step) const {
    const double taken = independent_taken_ / independent_tried_;
    if (step % 8 == 4 && modes_.size() > 1) {
      return Move::jumping;
    }
    if (has_gradient_ && taken < sampling.least_taken) {
      return step % 8 == 0 ? Move::independent : Move::hamiltonian;
    }
    return step % (taken > 0.5 ? 8 : 4) == 3 ? Move::walking : Move::independent;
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
    } else if (move == Move::hamiltonian) {
      const double rate = std::pow(++paths_, -0.6);
      stride_ *= std::exp(rate * (taken / count - sampling.paths_taken));
      stride_ = std::clamp(stride_, 1e-4, 1.0);
    }
    if (const std::size_t steps = step + 1; steps >= 16 && std::has_single_bit(steps)) {
      modes_ = modes_.refitted(places_in(box_, chains, steps / 3, steps));
      independent_taken_ /= 4;
      independent_tried_ /= 4;
      paths_ /= 4;
    }
  }

 private:
  const SampleBox& box_;
  Modes modes_;
  bool has_gradient_;
  double independent_taken_ = 2;
  double independent_tried_ = 2;
  double paths_ = 0;
  double stride_ = sampling.first_stride;
};

/// The ranks of a group may round differently, and so follow their root.
Leapfrog leapfrog_on(const Communicator& group, const SampleBox& box, const SmoothCost& cost) {
  return {.gradient = [&](const Vector& place) {
    const Vector point = group.from_root(box.confined(place));
    return with_priors(cost.differentiate(box.domain(), point), box.domain(), point).gradient;
  }};
}

/// A column for each chain: its proposal's place, and then the log ratio.
Matrix propose(TaskPool& pool, const SampleBox& box, const Pilot& pilot, Leapfrog leapfrog,
               const std::vector<Candidate>& states, const Random& random, std::size_t step) {
  const Move move = pilot.move_at(step);
  leapfrog.stride = pilot.stride();
  leapfrog.steps = static_cast<int>(pool.world().from_root(pilot.leaps()));
  return pool.map_alike(states.size(), box.size() + 1, [&](std::size_t chain, Values column) {
    Dice dice(random, chain, step);
    const Vector from = box.place_of(states[chain].point);
    const auto plain = move == Move::independent ? independent_move
                       : move == Move::walking   ? walking_move
                                                 : jumping_move;
    const Proposal made = move == Move::hamiltonian
                              ? hamiltonian_move(box, pilot.modes(), leapfrog, from, dice)
                              : plain(pilot.modes(), from, dice);
    std::ranges::copy(made.place, column.begin());
    column.back() = made.log_ratio;
  });
}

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
  const Leapfrog leapfrog = leapfrog_on(pool.group(), box, cost);
  Pilot pilot(box, optima, static_cast<bool>(cost.differentiate));
  for (std::size_t step = 0; std::cmp_less(step, options.burn + options.steps); ++step) {
    if (step >= first_step) {
      accept_or_stay(evaluator, box, cost.value,
                     propose(pool, box, pilot, leapfrog, states, random, step), random, step,
                     states);
      for (std::size_t chain = 0; chain < states.size(); ++chain) {
        chains[chain].push_back(states[chain]);
      }
      if (continuation.after_step) {
        continuation.after_step();
      }
    }
    pilot.observe(chains, step);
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
