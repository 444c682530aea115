#include "fit/resumable_fit.hpp"

#include <bit>

#include "core/tuning.hpp"

namespace lenstile {
namespace {

std::string program_hash() {
  const auto constants = std::bit_cast<std::array<char, sizeof(Tuning)>>(tuning);
  return hash_of(LENSTILE_VERSION + std::string(constants.begin(), constants.end()));
}

}  // namespace

std::string ResumableFit::change_of_rules(const StageRecord& stored, const StageRecord& now) {
  if (stored.program != now.program) {
    return "another version of lenstile";
  }
  if (!std::ranges::equal(stored.axes, now.axes, {}, &FreeParameter::name, &FreeParameter::name)) {
    return "the config's sections in another order";
  }
  return stored.group_size == now.group_size ? "" : text("groups of ", stored.group_size);
}

ResumableFit::ResumableFit(const Communicator& comm, const Scene& scene, Checkpoint& checkpoint,
                           FitWatcher& watcher, int generations)
    : comm_(comm),
      scene_(scene),
      checkpoint_(checkpoint),
      watcher_(watcher),
      axes_(scene.parameters.free()),
      generations_(generations),
      pool_(comm, checkpoint_.groups.swarm) {
  if (checkpoint_.groups.polish != checkpoint_.groups.swarm) {
    wide_pool_.emplace(comm, checkpoint_.groups.polish);
  }
}

FitState ResumableFit::fit(const Plan& plan) {
  FitState state = first_state(scene_);
  for (std::size_t k = 0; k < plan.stages.size(); ++k) {
    if (const Stage& stage = plan.stages[k]; stage.name != "swarm" || !inherit_lenses(state)) {
      run_or_keep(stage, k, state);
    }
  }
  return state;
}

StageRecord ResumableFit::blank_record(const std::string& name, const FitState& state,
                                       const TaskPool& pool) const {
  std::string start = hash_of(state, axes_);
  comm_.broadcast(start);  // nodes may round differently, and must all decide alike
  return {.name = name,
          .start = start,
          .program = program_hash(),
          .group_size = scene_.has_gridless_source() ? 1 : pool.group().size(),
          .axes = axes_};
}

std::list<StageRecord>::iterator ResumableFit::record_for(const StageRecord& wanted) {
  std::list<StageRecord>& stages = checkpoint_.stages;
  auto record = std::ranges::find_if(stages, [&](const StageRecord& stored) {
    return stored.name == wanted.name && !stored.is_retired && !claimed_.contains(&stored);
  });
  if (record == stages.end()) {
    record = stages.insert(stages.end(), wanted);
  }
  claimed_.insert(&*record);
  return record;
}

/// Offers the swarm the checkpoint's inherited lenses. True if they take its place.
bool ResumableFit::inherit_lenses(FitState& state) const {
  const std::optional<Inheritance>& inherited = checkpoint_.inheritance;
  if (!inherited || !same_axes(inherited->axes, axes_)) {
    return false;
  }
  if (inherited->replaces_swarm) {
    state.basins.clear();
  }
  const Domain domain = scene_.parameters.searched(state.light_point);
  for (Candidate& lens : Reordering(inherited->axes, axes_)(inherited->lenses)) {
    domain.confine(lens.point);
    state.basins.push_back(std::move(lens));
  }
  return inherited->replaces_swarm;
}

void ResumableFit::run_or_keep(const Stage& stage, std::size_t number, FitState& state) {
  StageRecord wanted = blank_record(stage.name, state, stage.wide ? wide_pool() : pool_);
  wanted.generations = stage.counts_generations ? generations_ : 0;
  const auto record = record_for(wanted);
  const bool same_start = record->start == wanted.start;
  const bool same_generations = record->generations == wanted.generations;
  if (record->end && same_start && same_generations) {
    state = Reordering(record->axes, axes_)(*record->end);
    return;
  }

  watcher_.begin(number);
  const std::string change = change_of_rules(*record, wanted);
  if (!change.empty() && !record->journal.empty()) {
    watcher_.warn(text("the stage '", stage.name, "' was run with ", change, ", so its ",
                       record->journal.size(), " steps are done again"));
    retire(record, *record);
  } else if (same_start) {
    wanted.journal = std::move(record->journal);
  }
  // Otherwise more generations have moved its start, and an unbroken run would not have its steps.
  const int stored_generations = record->generations;
  *record = std::move(wanted);
  run_recorded(stage, record, stored_generations != record->generations, state);
  record->end = state;
}

void ResumableFit::run_recorded(const Stage& stage, std::list<StageRecord>::iterator record,
                                bool expects_to_part, FitState& state) {
  Journal& journal = record->journal;
  const auto drop_steps_from = [&](std::size_t step) {
    if (step < journal.size() && !expects_to_part) {
      watcher_.warn(text("the stage '", stage.name, "' parts from its checkpoint after ", step,
                         " of ", journal.size(),
                         " steps, as on another kind of processor, so the rest are done again"));
      StageRecord dropped = *record;
      dropped.journal.erase(dropped.journal.begin(),
                            dropped.journal.begin() + static_cast<long>(step));
      retire(record, std::move(dropped));
    }
    journal.resize(step);
  };
  Evaluator evaluator(pool_, journal, [&](const Evaluator& progress) {
    drop_steps_from(progress.journal().size() - 1);
    journal.push_back(progress.journal().back());
    watcher_.after_step(journal, progress.pool());
  });
  evaluator.set_wide_pool(wide_pool());
  evaluator.allow_giving_up([&] { return watcher_.is_asked_to_stop(); },
                            [&] { watcher_.stop_if_asked(false); });
  run_stage(stage, evaluator, state);
  drop_steps_from(evaluator.journal().size());
}

void ResumableFit::retire(std::list<StageRecord>::iterator before, StageRecord record) {
  record.is_retired = true;
  checkpoint_.stages.insert(before, std::move(record));
}

}  // namespace lenstile
