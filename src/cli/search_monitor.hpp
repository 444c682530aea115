#pragma once

#include "cli/progress.hpp"
#include "cli/run.hpp"
#include "io/checkpoint.hpp"

namespace lenstile {

/// Watches a search from outside: reports its progress, checkpoints it, and stops it when told to.
class SearchMonitor {
 public:
  /// Applies --resume and --overwrite to the run's directory. Collective.
  SearchMonitor(CommandRun& run, const Invocation& invocation, const SearchOptions& search,
                const SamplerOptions& sampler);

  /// What it saves.
  Checkpoint& checkpoint() { return checkpoint_; }

  Progress& progress() { return progress_; }

  /// `journal` is the running stage's. Throws Stopped, on every rank, once the checkpoint is safe.
  /// Collective.
  void after_step(const Journal& journal, TaskPool& pool);
  /// The same within work that is not recorded, and so must be done again after a stop.
  void stop_if_asked(bool heeds_time_limit);
  /// Charges a stage for the time and the batches since the last step.
  void count_time(const std::string& stage, TaskPool& pool);
  /// Saves for the last time. Each rank does `own_work`, with no messages, as soon as it is free.
  void finish(const std::function<void()>& own_work);
  /// The chains' length, which if open-ended may grow.
  void expect(const SamplerOptions& sampler, bool is_open_ended) {
    sampler_ = sampler;
    is_open_ended_ = is_open_ended;
  }

 private:
  void announce_resume() const;
  void choose_groups(const Config& config);
  int group_size(const Config& config, const std::string& key, int stored, double least) const;
  void save();
  void report(std::span<const Record> journal);
  std::string time_left(int steps) const;

  CommandRun& run_;
  GlobalOptions global_;
  SamplerOptions sampler_;
  bool is_open_ended_ = false;
  Checkpoint checkpoint_;
  double time_limit_;
  double interval_;
  double next_save_ = 0;
  fs::path stop_file_;

  Progress progress_;
  bool on_terminal_;
  std::string stage_;
  std::map<std::string, double> stage_seconds_;
  std::map<std::string, BatchLog> stage_batches_;
  Stopwatch step_watch_;
  double stage_steps_ = 0;
  double next_report_ = 0;
};

}  // namespace lenstile
