#include "lenstile/parallel/task_pool.hpp"

#include <exception>

#include "lenstile/core/tally.hpp"

namespace lenstile {

TaskPool::TaskPool(const Communicator& world, int group_size)
    : world_(world),
      group_(world.split(world.rank() / group_size)),
      across_(world.split(world.rank() % group_size)) {
  if (across_.size() == 1 || !group_.is_root()) {
    return;
  }
  long* counter = nullptr;
  MPI_Win_allocate(sizeof(long), sizeof(long), MPI_INFO_NULL, across_.handle(), &counter,
                   &counter_);
  *counter = 0;
  MPI_Win_lock_all(MPI_MODE_NOCHECK, counter_);
  MPI_Win_sync(counter_);
  MPI_Barrier(across_.handle());
}

TaskPool::~TaskPool() {
  // Freeing is collective, and an exception may be this rank's alone.
  if (counter_ != MPI_WIN_NULL) {
    MPI_Win_unlock_all(counter_);
    if (std::uncaught_exceptions() == 0) {
      MPI_Win_free(&counter_);
    }
  }
}

std::size_t TaskPool::next_task() {
  const Timed timed(Tally::waiting_seconds);
  long ticket = 0;
  if (group_.is_root()) {
    const long one = 1;
    MPI_Fetch_and_op(&one, &ticket, MPI_LONG, 0, 0, MPI_SUM, counter_);
    MPI_Win_flush(0, counter_);
  }
  MPI_Bcast(&ticket, 1, MPI_LONG, 0, group_.handle());
  return across_.size() + ticket - tickets_used_;
}

void TaskPool::for_each(std::size_t count, const std::function<void(std::size_t)>& task) {
  const bool alone = across_.size() == 1;
  BatchTimes& times = log_[count];
  double longest = 0;
  for (std::size_t i = across_.rank(); i < count; i = alone ? i + 1 : next_task()) {
    const Stopwatch watch;
    task(i);
    times.seconds += watch.seconds();
    longest = std::max(longest, watch.seconds());
  }
  times.batches += 1;
  times.longest_seconds += longest;
  // One ticket is drawn after each task, so the counter never needs resetting.
  tickets_used_ += static_cast<long>(count);
}

void TaskPool::merge(Values values) const {
  if (across_.size() > 1) {
    const Timed timed(Tally::waiting_seconds);
    MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_DOUBLE, MPI_SUM,
                  across_.handle());
  }
}

Matrix TaskPool::map(std::size_t count, std::size_t width,
                     const std::function<void(std::size_t, Values)>& task) {
  Matrix results(width, count);
  for_each(count, [&](std::size_t i) { task(i, results.column(i)); });
  merge(results.values);
  return results;
}

std::optional<bool> TaskPool::elect(bool standing) const {
  const double winner = across_.max(standing ? across_.rank() : -1.0);
  return winner < 0 ? std::nullopt : std::optional(winner == across_.rank());
}

}  // namespace lenstile
