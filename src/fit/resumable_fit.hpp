#pragma once

#include <set>

#include "fit/records.hpp"
#include "search/marginal.hpp"

namespace lenstile {

/// Follows a search from outside, to report on it, save it and stop it. All is collective.
class FitWatcher {
 public:
  virtual ~FitWatcher() = default;
  virtual void warn(const std::string& warning) = 0;
  /// By its place in the plan. The chains come after the last.
  virtual void begin(std::size_t stage) = 0;
  /// `journal` is the running stage's. It may throw Stopped, on every rank.
  virtual void after_step(const Journal& journal, TaskPool& pool) = 0;
  /// The same within work that is not recorded, and so must be done again after a stop.
  virtual void stop_if_asked(bool heeds_time_limit) = 0;
  /// Whether this rank, which asks alone, has been told to stop. Once true, it stays so.
  virtual bool is_asked_to_stop() = 0;
  /// Charges a stage for the time and the batches since the last step.
  virtual void count_time(const std::string& stage, TaskPool& pool) = 0;
  /// The chains' length, which if open-ended may grow.
  virtual void expect(const SamplerOptions& sampler, bool is_open_ended) = 0;
  /// The stored chains cannot go on, for this reason, and are about to leave the checkpoint.
  virtual void set_chains_aside(const std::string& reason) = 0;
};

/// What is asked of the sampler. What is left open is chosen, or is as in the stored chains.
struct SampleRequest {
  std::optional<int> chains;
  std::optional<int> burn;
  std::optional<int> steps;
  std::optional<int> thin;
  /// Without `steps`, the chains run until each parameter has so many effective samples.
  double samples = 0;
  std::uint64_t seed = 1;
};

struct Samples {
  /// Without their burn-in.
  std::vector<Chain> chains;
  /// Of each searched parameter.
  std::vector<Convergence> convergence;
  /// Of the target that they explore.
  std::optional<LogEvidence> evidence;
};

/// Runs a fit's stages and chains against a checkpoint: keeps what still stands, replays what was
/// begun, and records the rest. Collective.
class ResumableFit {
 public:
  /// All that it is given must outlive it.
  ResumableFit(const Communicator& comm, const Scene& scene, Checkpoint& checkpoint,
               FitWatcher& watcher, int generations);

  /// The finished state.
  FitState fit(const Plan& plan);
  /// Any stored chains must have the number and the burn-in that are asked for.
  Samples sample(const Plan& plan, const FitState& fitted, const SampleRequest& request);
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

  SamplerOptions completed(const SampleRequest& request, const TaskPool& pool) const;
  ChainRecord stored_chains(const FitState& state, const SamplerOptions& options,
                            const TaskPool& pool);
  bool take_up(ChainRecord wanted);
  std::string obstacle_to(const ChainRecord& stored, const FitState& state) const;

  const Communicator& comm_;
  const Scene& scene_;
  Checkpoint& checkpoint_;
  FitWatcher& watcher_;
  const Axes& axes_;
  int generations_;
  TaskPool pool_;
  std::optional<TaskPool> wide_pool_;
  /// The records of the stages so far, since two stages may share a name.
  std::set<const StageRecord*> claimed_;
};

}  // namespace lenstile
