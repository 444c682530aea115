#pragma once

#include "cli/progress.hpp"
#include "cli/run.hpp"
#include "fit/resumable_fit.hpp"
#include "io/checkpoint.hpp"

namespace lenstile {

/// Watches a search from outside: reports its progress, checkpoints it, and stops it when told to.
class SearchMonitor : public FitWatcher {
 public:
  /// Applies --resume and --overwrite to the run's directory. If the config leaves the generations
  /// open, `global` takes those of the checkpoint where they must stay. Collective.
  SearchMonitor(CommandRun& run, const Invocation& invocation, GlobalOptions& global,
                const SampleRequest& request);

  /// What it saves.
  Checkpoint& checkpoint() { return checkpoint_; }

  Progress& progress() { return progress_; }

  /// Saves for the last time. Each rank does `own_work`, with no messages, as soon as it is free.
  void finish(const std::function<void()>& own_work);

  void warn(const std::string& warning) override { run_.log.warn({warning}); }
  void begin(std::size_t stage) override { progress_.begin(stage); }
  void after_step(const Journal& journal, TaskPool& pool) override;
  void stop_if_asked(bool heeds_time_limit) override;
  bool is_asked_to_stop() override;
  void count_time(const std::string& stage, TaskPool& pool) override;
  void set_chains_aside(const std::string& reason) override;
  void expect(const SamplerOptions& sampler, bool is_open_ended) override {
    sampler_ = sampler;
    is_open_ended_ = is_open_ended;
  }

 private:
  bool settle_generations(const Invocation& invocation);
  void settle_chains(const Invocation& invocation, const SampleRequest& request);
  void announce_resume() const;
  void choose_groups(const Config& config);
  int group_size(const Config& config, const std::string& key, int stored, double least) const;
  void save();
  void save_on_root();
  void report(std::span<const Record> journal);
  std::string time_left(int steps) const;

  CommandRun& run_;
  GlobalOptions& global_;
  SamplerOptions sampler_;
  bool is_open_ended_ = false;
  Checkpoint checkpoint_;
  /// Whether the checkpoint in the directory is of this search.
  bool is_stored_ = false;
  double time_limit_;
  double interval_;
  double next_save_ = 0;
  fs::path stop_file_;
  bool is_asked_ = false;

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
