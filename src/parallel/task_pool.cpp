#include "lenstile/parallel/task_pool.hpp"

#include "lenstile/core/tally.hpp"
#include "parallel/tickets.hpp"

namespace lenstile {

TaskPool::TaskPool(const Communicator& world, int group_size)
    : world_(world),
      group_(world.split(world.rank() / group_size)),
      across_(world.split(world.rank() % group_size)) {
  if (group_.is_root()) {
    tickets_ = std::make_unique<Tickets>(across_);
  }
}

TaskPool::~TaskPool() = default;

std::size_t TaskPool::next_task() {
  const Timed timed(Tally::waiting_seconds);
  return static_cast<std::size_t>(
      group_.from_root(tickets_ ? static_cast<double>(tickets_->next()) : 0));
}

void TaskPool::for_each(std::size_t count, const std::function<void(std::size_t)>& task) {
  constexpr double short_task_seconds = 0.01;
  const auto groups = static_cast<std::size_t>(across_.size());
  const bool needs_tickets = groups > 1 && count > groups;
  if (needs_tickets && tickets_) {
    tickets_->open(count);
  }
  BatchTimes& times = log_[count];
  double longest = 0;
  for (std::size_t i = across_.rank(); i < count; i = needs_tickets ? next_task() : i + groups) {
    // A ticket in hand hides the wait for it, but near the end another group may be free sooner.
    if (needs_tickets && tickets_ &&
        (i + 3 * groups < count || (i >= groups && last_task_seconds_ < short_task_seconds))) {
      // Quick tasks come several to a message, once this batch has shown that they are quick.
      const double in_a_short_time = short_task_seconds / std::max(longest, 1e-5);
      tickets_->ask_ahead(i < groups ? 1 : std::max(static_cast<int>(in_a_short_time), 1));
    }
    const Stopwatch watch;
    task(i);
    last_task_seconds_ = watch.seconds();
    times.seconds += last_task_seconds_;
    longest = std::max(longest, last_task_seconds_);
  }
  times.batches += 1;
  times.longest_seconds += longest;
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

Matrix TaskPool::map_alike(std::size_t count, std::size_t width,
                           const std::function<void(std::size_t, Values)>& task) {
  Matrix results = map(count, width, task);
  group_.broadcast(results.values);
  return results;
}

std::optional<bool> TaskPool::elect(bool standing) const {
  const double winner = across_.max(standing ? across_.rank() : -1.0);
  return winner < 0 ? std::nullopt : std::optional(winner == across_.rank());
}

}  // namespace lenstile
