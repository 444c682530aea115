#pragma once

#include <set>

#include "cli/search_monitor.hpp"
#include "search/marginal.hpp"

namespace lenstile {

struct Samples {
  /// Without their burn-in.
  std::vector<Chain> chains;
  std::vector<Convergence> convergence;
  /// Of the target that they explore.
  std::optional<LogEvidence> evidence;
};

/// Runs a fit's stages and chains against the monitor's checkpoint: keeps what still stands,
/// replays what was begun, and records the rest. Collective.
class ResumableFit {
 public:
  ResumableFit(CommandRun& run, SearchMonitor& monitor, const SearchOptions& options);

  /// The finished state.
  FitState fit(const Plan& plan);
  Samples sample(const Plan& plan, const FitState& state, const Config& config);
  TaskPool& wide_pool() { return wide_pool_ ? *wide_pool_ : pool_; }

 private:
  StageRecord blank_record(const std::string& name, const FitState& state,
                           const TaskPool& pool) const;
  std::list<StageRecord>::iterator record_for(const StageRecord& wanted);
  bool inherit_lenses(FitState& state) const;
  void run_or_keep(const Stage& stage, std::size_t number, FitState& state);
  void run_recorded(const Stage& stage, std::list<StageRecord>::iterator record,
                    bool expects_to_part, FitState& state);
  void retire(std::list<StageRecord>::iterator before, StageRecord record);
  /// What, besides its start and its generations, would give a stage other bits. Empty if nothing.
  static std::string change_of_rules(const StageRecord& stored, const StageRecord& now);

  SamplerOptions completed(SamplerOptions options, const Config& config,
                           const TaskPool& pool) const;
  ChainRecord stored_chains(const FitState& state, const SamplerOptions& options,
                            const TaskPool& pool);
  bool take_up(ChainRecord wanted);
  std::string obstacle_to(const ChainRecord& stored, const ChainRecord& wanted,
                          const FitState& state) const;

  CommandRun& run_;
  SearchMonitor& monitor_;
  Checkpoint& checkpoint_;
  const Axes& axes_;
  int generations_;
  TaskPool pool_;
  std::optional<TaskPool> wide_pool_;
  /// The records of the stages so far, since two stages may share a name.
  std::set<const StageRecord*> claimed_;
};

}  // namespace lenstile
