#include "cli/search_monitor.hpp"

#include <unistd.h>

#include <iomanip>
#include <numeric>
#include <utility>

#include "io/memory_check.hpp"
#include "lenstile/core/interrupt.hpp"
#include "parallel/crew.hpp"

namespace lenstile {
namespace {

/// Open MPI hands each rank a pseudo-terminal whatever mpirun's own output is, so we ask mpirun's.
bool writes_to_terminal() {
  if (isatty(STDOUT_FILENO) == 0 || std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr) {
    return isatty(STDOUT_FILENO) != 0;
  }
  std::error_code ignored;
  const std::string target = fs::read_symlink(text("/proc/", getppid(), "/fd/1"), ignored).string();
  return target.starts_with("/dev/pts/") || target.starts_with("/dev/tty");
}

std::string duration_of(double seconds) {
  return seconds < 120    ? text(std::ceil(seconds), " s")
         : seconds < 7200 ? text(std::round(seconds / 60), " min")
                          : text(std::round(seconds / 360) / 10, " h");
}

}  // namespace

SearchMonitor::SearchMonitor(CommandRun& run, const Invocation& invocation, GlobalOptions& global,
                             const SampleRequest& request)
    : run_(run),
      global_(global),
      time_limit_(invocation.config.number_if_given("search.time_limit").value_or(HUGE_VAL)),
      interval_(invocation.config.number("search.checkpoint_interval")),
      stop_file_(invocation.stop_file),
      on_terminal_(writes_to_terminal()) {
  const Config& config = invocation.config;
  Warnings warnings;
  run.comm.on_root([&] {
    const std::optional<fs::path> found = find_checkpoint(run.directory.path());
    if (found && !invocation.resume && !invocation.overwrite) {
      refuse(found->string(),
             " exists: go on from it with --resume, or replace it with --overwrite");
    }
    const Resumption resumption{run.directory.path(), fingerprint_of(config, run.job),
                                run.job.scene, load_sampler_options(config)};
    is_stored_ = found && invocation.resume;
    if (is_stored_) {
      checkpoint_ = load_checkpoint(resumption, warnings);
    }
    checkpoint_.fingerprint = resumption.fingerprint;
  });
  is_stored_ = run.comm.any(is_stored_);
  if (is_stored_) {
    broadcast(run.comm, checkpoint_);
  }
  choose_groups(invocation.config);
  if (run.job.scene.has_pixels()) {
    check_memory(run.comm, invocation.config, run.job.scene,
                 std::min(checkpoint_.groups.swarm, checkpoint_.groups.polish));
  }
  run.comm.agree([&] { run.claim.resumes = is_stored_ && settle_generations(invocation); });
  run.comm.on_root([&] {
    run.claim.inputs = hash_of(checkpoint_.fingerprint);
    run.claim.permit = checkpoint_.permit;
    checkpoint_.permit = run.directory.admit(config, run.claim);
  });
  if (run.claim.command == "sample") {
    run.comm.agree([&] { settle_chains(invocation, request); });
  }
  run.log.warn(warnings);
  announce_resume();
}

/// Other generations give another fit. That may improve on a finished one, but may not cut it short
/// or outdate its chains or its scan. Returns whether the results so far stand.
bool SearchMonitor::settle_generations(const Invocation& invocation) {
  std::list<StageRecord>& stages = checkpoint_.stages;
  const auto swarm = std::ranges::find_if(stages, [](const StageRecord& stage) {
    return stage.generations > 0 && stage.end && !stage.is_retired;
  });
  const bool is_built_on =
      checkpoint_.chains || std::ranges::any_of(stages, [](const StageRecord& stage) {
        return stage.name.starts_with("scan");
      });
  if (swarm == stages.end() || swarm->generations == global_.generations ||
      (swarm->generations < global_.generations && !is_built_on)) {
    return true;
  }
  if (!invocation.config.settings().contains("search.generations")) {
    global_.generations = swarm->generations;
    return true;
  }
  if (!invocation.overwrite) {
    invocation.config.fail("search.generations", "it was ", swarm->generations, " for ",
                           (run_.directory.path() / checkpoint_names[0]).string(), ", whose ",
                           is_built_on ? "chains or scan" : "fit",
                           " would be lost; change it back, or add --overwrite");
  }
  stages.erase(std::next(swarm), stages.end());
  checkpoint_.chains.reset();
  return false;
}

void SearchMonitor::settle_chains(const Invocation& invocation, const SampleRequest& request) {
  const auto lose = [&](const char* key, long stored, const char* file) {
    if (!invocation.overwrite) {
      invocation.config.fail(key, "it was ", stored, " for ",
                             (run_.directory.path() / file).string(),
                             ", whose samples would be lost; change it back, or add --overwrite");
    }
  };
  std::optional<ChainRecord>& stored = checkpoint_.chains;
  if (stored && request.chains && *request.chains != std::ssize(stored->history)) {
    lose("sample.chains", std::ssize(stored->history), checkpoint_names[0]);
    stored.reset();
  } else if (stored && request.burn && *request.burn != stored->burn) {
    lose("sample.burn", stored->burn, checkpoint_names[0]);
    stored.reset();
  } else if (request.steps && run_.directory.inherits("chain.h5")) {
    const Vector chains = Hdf5File::open(run_.directory.path() / "chain.h5").numbers("chain");
    if (const long steps = std::ranges::count(chains, 0); steps > *request.steps) {
      lose("sample.steps", steps, "chain.h5");
    }
  }
}

void SearchMonitor::set_chains_aside(const std::string& reason) {
  run_.comm.on_root([&] {
    warn(text("the chains start anew, because ", reason, "; the stored ones are kept in ",
              run_.directory.archive().string()));
  });
}

void SearchMonitor::announce_resume() const {
  std::size_t steps = 0;
  std::string stage;
  bool is_running = false;
  for (const StageRecord* record : checkpoint_.records()) {
    steps += record->journal.size();
    if (!is_running && !record->journal.empty()) {
      stage = record->journal.back().stage;
      is_running = !record->end && !record->is_retired;
    }
  }
  if (steps > 0) {
    run_.log.say("resume from ", steps, " steps, in the stage '", stage, "'");
  }
}

int SearchMonitor::group_size(const Config& config, const std::string& key, int stored,
                              double least) const {
  const int ranks = run_.comm.size();
  int size = stored;
  if (config.given(key)) {
    size = config.count(key);
    if (ranks % size != 0) {
      config.fail(key, size, " does not divide the ", ranks, " ranks");
    }
  } else if (stored < 1 || ranks % stored != 0) {
    for (size = 1; size < ranks && (size < least || ranks % size != 0); ++size) {
    }
  }
  if (stored > 0 && stored != size) {
    run_.log.warn({text("the checkpoint was made with ", key, " = ", stored, ", so with ", size,
                        " the result may differ from an unbroken run's by rounding")});
  }
  return size;
}

/// Whole tasks need no messages, so groups grow only to give every rank new work or to save memory.
void SearchMonitor::choose_groups(const Config& config) {
  constexpr double polish_tasks = 4;
  constexpr double fewest_pixels_a_rank = 5000;
  // Messages then cost less than the first solves, which every group repeats.
  constexpr double ample_pixels_a_rank = 100000;
  // A source's arcs have about this many times `fewest_pixels_a_rank`.
  constexpr double ranks_a_source = 4;
  // Positions and the search with clumps are evaluated by one rank, which a group would only
  // keep waiting.
  const Scene& scene = run_.job.scene;
  const bool is_shared =
      scene.has_pixels() && !scene.has_tied_sources() && !scene.has_gridless_source();
  const double ranks = is_shared ? run_.comm.size() : 1;
  const double pixels = is_shared ? scene.first().observation.used : 0;
  GroupSizes& groups = checkpoint_.groups;
  groups.swarm = group_size(config, "search.group_size", groups.swarm,
                            std::max(ranks / global_.particles, pixels / 4e6));
  if (scene.has_gridless_source()) {
    // A crew's size changes no bit, so a resumed fit is free to choose another.
    groups.polish = group_size(config, "search.polish_group_size", 0,
                               Crew::size_for(run_.comm.size(), scene.bands.size()));
    return;
  }
  const double worthwhile =
      scene.has_tied_sources()
          ? std::min<double>(run_.comm.size(),
                             ranks_a_source * static_cast<double>(scene.sources.size()))
          : std::floor(std::max(std::min(ranks / polish_tasks, pixels / fewest_pixels_a_rank),
                                std::min(ranks, pixels / ample_pixels_a_rank)));
  groups.polish = group_size(config, "search.polish_group_size", groups.polish,
                             std::max<double>(groups.swarm, worthwhile));
}

void SearchMonitor::save_on_root() {
  save_checkpoint(run_.directory.path(), checkpoint_, std::exchange(is_stored_, true));
}

void SearchMonitor::save() {
  const Stopwatch watch;
  run_.comm.on_root([&] { save_on_root(); });
  next_save_ =
      run_.watch.seconds() + (interval_ > 0 ? std::max(interval_, 50 * watch.seconds()) : 0);
}

void SearchMonitor::after_step(const Journal& journal, TaskPool& pool) {
  count_time(journal.back().stage, pool);
  report(journal);
  stop_if_asked(true);
}

bool SearchMonitor::is_asked_to_stop() {
  std::error_code ignored;
  is_asked_ =
      is_asked_ || stop_requested() || (!stop_file_.empty() && fs::exists(stop_file_, ignored));
  return is_asked_;
}

void SearchMonitor::stop_if_asked(bool heeds_time_limit) {
  const double now = run_.watch.seconds();
  // Steps can be very short, so only the root looks for the file after each.
  const bool is_asked = run_.comm.is_root() ? is_asked_to_stop() : is_asked_ || stop_requested();
  std::array flags{is_asked ? 1.0 : 0.0, heeds_time_limit && now >= time_limit_ ? 1.0 : 0.0,
                   run_.comm.is_root() && now >= next_save_ ? 1.0 : 0.0};
  run_.comm.max(flags);
  const auto [signalled, out_of_time, due] = flags;
  if (signalled + out_of_time + due > 0) {
    save();
  }
  if (signalled + out_of_time > 0) {
    if (on_terminal_) {
      run_.log.say("");
    }
    throw Stopped(text("stopped by ", signalled > 0 ? "a signal" : "search.time_limit",
                       " with a checkpoint written; go on with --resume"));
  }
}

void SearchMonitor::finish(const std::function<void()>& own_work) {
  run_.comm.agree([&] {
    const Stopwatch watch;
    if (run_.comm.is_root()) {
      save_on_root();
    }
    run_.summary.set("seconds.writing.checkpoint", watch.seconds());
    own_work();
  });
  for (const auto& [stage, seconds] : stage_seconds_) {
    run_.summary.set("seconds.stages." + stage, seconds);
    Matrix rows(4, 0);
    for (const auto& [tasks, times] : stage_batches_[stage]) {
      rows.append_column(
          Vector{static_cast<double>(tasks), times.batches, times.seconds, times.longest_seconds});
    }
    run_.summary.set_rows("search.batches." + stage, rows);
  }
  if (on_terminal_ && !stage_.empty()) {
    run_.log.say("");
  }
}

void SearchMonitor::count_time(const std::string& stage, TaskPool& pool) {
  if (stage != stage_) {
    stage_ = stage;
    stage_steps_ = next_report_ = 0;
  }
  stage_seconds_[stage_] += std::exchange(step_watch_, {}).seconds();
  for (const auto& [tasks, times] : pool.take_log()) {
    BatchTimes& total = stage_batches_[stage_][tasks];
    total.batches += times.batches;
    total.seconds += times.seconds;
    total.longest_seconds += times.longest_seconds;
  }
}

std::string SearchMonitor::time_left(int steps) const {
  const double pace = stage_seconds_.at(stage_) / std::max(stage_steps_, 1.0);
  if (stage_ == "sample") {
    return text(is_open_ended_ ? ", at least " : ", about ",
                duration_of(pace * (sampler_.burn + sampler_.steps - steps)), " left");
  }
  if (const std::optional<double> seconds = progress_.seconds_left()) {
    return text(", about ", duration_of(*seconds), " left in the fit");
  }
  return stage_ == "swarm" && steps < global_.generations
             ? text(", at most ", duration_of(pace * (global_.generations - steps)),
                    " left in this stage")
             : "";
}

void SearchMonitor::report(std::span<const Record> journal) {
  stage_steps_ += journal.back().is_batch ? 1 : 0;
  if (!run_.log.speaks() || run_.watch.seconds() < next_report_) {
    return;
  }
  next_report_ = run_.watch.seconds() + (on_terminal_ ? 0.1 : 2);

  int steps = 0;
  double best = HUGE_VAL;
  for (const Record& record : journal) {
    if (record.stage == stage_ && record.is_batch) {
      ++steps;
      best = std::accumulate(record.answer.begin(), record.answer.end(), best,
                             [](double a, double b) { return std::min(a, b); });
    }
  }
  const bool is_swarm = stage_ == "swarm";
  const std::string standing =
      steps == 0 ? ""
                 : text(is_swarm ? ": generation " : ": step ", steps, std::fixed,
                        std::setprecision(1), ", best ", is_swarm ? "chi2 " : "objective ", best);
  const std::string line = text(progress_.place(), ' ', stage_, standing, time_left(steps));
  std::cout << (on_terminal_ ? "\r\033[K" + line : line + '\n') << std::flush;
}

}  // namespace lenstile
