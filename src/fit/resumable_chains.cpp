#include "fit/resumable_fit.hpp"

#include "core/tuning.hpp"
#include "search/chains.hpp"

namespace lenstile {
namespace {

/// Whether the chains' mean lies within the fit's errors of its best lens.
bool lie_about(const std::vector<Chain>& chains, const FitState& state, const Domain& domain) {
  constexpr double most_sigmas = 5;
  return std::ranges::all_of(domain.free_axes(), [&](std::size_t i) {
    double offset = 0;
    for (const Chain& chain : chains) {
      for (const Candidate& sample : chain) {
        offset += domain.offset(i, state.best()[i], sample.point[i]) /
                  static_cast<double>(chains.size() * chain.size());
      }
    }
    return std::abs(offset) < most_sigmas * std::sqrt(state.covariance(i, i));
  });
}

/// Chains are unwrapped about their optimum, and a new one may lie across the seam from the old.
void unwrap_about(std::vector<Chain>& chains, ConstValues best, const Domain& domain) {
  for (std::size_t i = 0; i < domain.size(); ++i) {
    for (Chain& chain : chains) {
      for (Candidate& sample : chain) {
        sample.point[i] -= domain.axes[i].periodic
                               ? domain.axes[i].period *
                                     std::round((sample.point[i] - best[i]) / domain.axes[i].period)
                               : 0;
      }
    }
  }
}

/// The best lens, and those of its rivals that are good enough to hold some of the posterior.
std::vector<Optimum> optima_of(TaskPool& pool, const Target& target, const FitState& state) {
  Evaluator aside(pool);
  std::vector<Optimum> optima{state.optimum()};
  for (const Candidate& rival : std::span(state.basins).subspan(1)) {
    if (rival.point.size() == state.best().size() &&
        aside.values(target.domain, {rival.point}, target.cost.value).front() <
            optima.front().value + tuning.grid.close_rival) {
      optima.push_back(polish(aside, target.domain, target.cost, rival.point, 0, 0));
    }
  }
  return optima;
}

/// Of each searched parameter, after the burn-in.
std::vector<Convergence> diagnose_chains(TaskPool& pool, const Parameters& parameters,
                                         const std::vector<Chain>& chains,
                                         const SamplerOptions& options) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  const Matrix figures = pool.map_alike(axes.size(), 2, [&](std::size_t k, Values column) {
    const FreeParameter& parameter = parameters.free()[axes[k]];
    std::vector<Vector> traces;
    for (const Chain& chain : chains) {
      std::ranges::transform(
          std::span(chain).subspan(options.burn, options.steps),
          traces.emplace_back(options.steps).begin(),
          [&](const Candidate& state) { return parameter.value(state.point[axes[k]]); });
    }
    const Convergence found = diagnose(traces);
    std::ranges::copy(std::array{found.r_hat, found.effective_size}, column.begin());
  });
  std::vector<Convergence> all(axes.size());
  for (std::size_t k = 0; k < all.size(); ++k) {
    all[k] = {figures(0, k), figures(1, k)};
  }
  return all;
}

int next_length(int steps) { return static_cast<int>(std::ceil(steps * tuning.sampler.growth)); }

}  // namespace

SamplerOptions ResumableFit::completed(const SampleRequest& request, const TaskPool& pool) const {
  const std::optional<ChainRecord>& stored = checkpoint_.chains;
  const auto axes = static_cast<int>(scene_.parameters.searched().free_axes().size());
  SamplerOptions options{.seed = request.seed};
  options.chains = request.chains.value_or(
      stored ? static_cast<int>(stored->history.size())
             : std::max(options.chains, pool.world().size() / pool.group().size()));
  options.thin = request.thin.value_or(request.steps ? 1 : std::clamp(options.chains / 16, 1, 8));
  // The moves are learnt by steps and not by paths, so thinned chains must learn them first.
  options.burn = request.burn.value_or(
      stored ? stored->burn : std::max(8, axes * axes / 16) * std::min(options.thin, 2));
  options.steps = request.steps.value_or(static_cast<int>(tuning.sampler.first_steps));
  return options;
}

/// Why chains that began from another state cannot go on from this one. Empty if they can.
std::string ResumableFit::obstacle_to(const ChainRecord& stored, const FitState& state) const {
  const Chain& first = stored.history.front();
  if (!same_axes(stored.axes, axes_) ||
      (!first.empty() && first.front().point.size() != state.best().size())) {
    return "the fit now has other parameters";
  }
  const Reordering reorder(stored.axes, axes_);
  std::vector<Chain> chains = stored.history;
  std::ranges::transform(chains, chains.begin(),
                         [&](const Chain& chain) { return reorder(chain); });
  const bool is_certain =
      stored.start.empty() && checkpoint_.inheritance && checkpoint_.inheritance->is_certain;
  return comm_.any(!is_certain && !lie_about(chains, state, scene_.parameters.searched()))
             ? "they lie far from the best lens, as if the config's sections had been reordered"
             : "";
}

/// A record for today's rules, with the steps of the stored chains if those can go on.
ChainRecord ResumableFit::stored_chains(const FitState& state, const SamplerOptions& options,
                                        const TaskPool& pool) {
  ChainRecord wanted{blank_record("sample", state, pool), options.burn,
                     std::vector<Chain>(options.chains)};
  std::optional<ChainRecord>& record = checkpoint_.chains;
  if (record && record->start != wanted.start) {
    if (const std::string obstacle = obstacle_to(*record, state); !obstacle.empty()) {
      watcher_.set_chains_aside(obstacle);
      record.reset();
    }
  }
  if (!record) {
    record = wanted;
  }

  const Reordering reorder(record->axes, axes_);
  std::ranges::transform(record->history, wanted.history.begin(),
                         [&](const Chain& chain) { return reorder(chain); });
  if (record->start != wanted.start) {
    unwrap_about(wanted.history, state.best(), scene_.parameters.searched());
  }
  return wanted;
}

/// Returns whether the stored steps were taken under other rules.
bool ResumableFit::take_up(ChainRecord wanted) {
  std::optional<ChainRecord>& record = checkpoint_.chains;
  const std::string change = change_of_rules(*record, wanted);
  const bool is_same_cost = change.empty() && record->start == wanted.start;
  if (record->program != wanted.program) {
    watcher_.warn(text("the chains' first ", wanted.history.front().size(), " steps were taken by ",
                       change, ", whose posterior may differ slightly; they are kept"));
  }
  if (is_same_cost) {
    wanted.journal = std::move(record->journal);
  } else if (!record->journal.empty()) {
    retire(checkpoint_.stages.end(), *record);
  }
  record = std::move(wanted);
  return !is_same_cost;
}

Samples ResumableFit::sample(const Plan& plan, const FitState& fitted,
                             const SampleRequest& request) {
  TaskPool& pool = plan.samples_on_wide_pool ? wide_pool() : pool_;
  const Target target = plan.target(pool, fitted);
  const FitState state = leading(fitted, target.domain.size());
  SamplerOptions options = completed(request, pool);
  ChainRecord stored = stored_chains(state, options, pool);
  const int stored_steps = static_cast<int>(stored.history.front().size()) - options.burn;
  const bool is_open_ended = !request.steps;
  while (is_open_ended && options.steps < stored_steps) {
    options.steps = next_length(options.steps);
  }
  const std::vector<Optimum> optima = optima_of(pool, target, state);
  Samples samples;
  SamplerOptions kept = options;
  const auto suffices = [&](const std::vector<Convergence>& all) {
    return std::ranges::all_of(all, [&](const Convergence& found) {
      return found.r_hat < tuning.sampler.most_r_hat && found.effective_size >= request.samples;
    });
  };
  const auto is_enough = [&](const ChainRecord& record) {
    kept = options;
    samples.convergence = diagnose_chains(pool, scene_.parameters, record.history, kept);
    // Chains may take long to find the posterior's bulk, and their first half is then burn-in too.
    if (is_open_ended && !request.burn && !suffices(samples.convergence)) {
      SamplerOptions later = options;
      later.burn += options.steps / 2;
      later.steps -= options.steps / 2;
      if (auto own = diagnose_chains(pool, scene_.parameters, record.history, later);
          suffices(own)) {
        kept = later;
        samples.convergence = std::move(own);
      }
    }
    return !is_open_ended || options.steps >= tuning.sampler.most_steps ||
           suffices(samples.convergence);
  };
  const bool is_done = options.steps <= stored_steps && is_enough(stored);
  if (is_done) {
    samples.chains = kept_samples(stored.history, kept);
  } else {
    const bool cost_has_changed = take_up(std::move(stored));
    ChainRecord& record = *checkpoint_.chains;
    Evaluator evaluator(pool, {}, [&](const Evaluator& progress) {
      record.journal.push_back(progress.journal().back());
    });
    evaluator.begin_stage("sample");
    watcher_.begin(plan.stages.size());
    const auto steps_wanted = [&] {
      options.steps = is_enough(record) ? options.steps : next_length(options.steps);
      watcher_.expect(options, is_open_ended);
      return options.steps;
    };
    watcher_.expect(options, is_open_ended);
    extend_chains(
        evaluator, target.domain, target.cost, optima, options, record.history,
        {cost_has_changed, [&] { watcher_.after_step(record.journal, pool); }, steps_wanted});
    samples.chains = kept_samples(record.history, kept);
  }
  // A run that has taken no step must finish this, or none ever would.
  Evaluator aside(pool, {}, [&](const Evaluator&) { watcher_.stop_if_asked(!is_done); });
  samples.evidence = bridge_evidence(aside, target.domain, target.cost.value, optima,
                                     samples.chains, options.seed);
  if (!is_done) {
    watcher_.count_time("sample", pool);
  }
  return samples;
}

}  // namespace lenstile
