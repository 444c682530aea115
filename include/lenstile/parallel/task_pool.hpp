#pragma once

#include <map>
#include <optional>
#include <utility>

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// The batches of one number of tasks, and the time that this rank's group spent on them.
struct BatchTimes {
  double batches = 0;
  double seconds = 0;
  /// The sum of each batch's longest task.
  double longest_seconds = 0;
};
using BatchLog = std::map<std::size_t, BatchTimes>;

class Tickets;

/// Splits the ranks into equal groups, which take tasks from the first group as they fall idle.
/// No rank is set aside as a manager. All but the accessors are collective.
class TaskPool {
 public:
  TaskPool(const Communicator& world, int group_size);
  ~TaskPool();
  TaskPool(const TaskPool&) = delete;
  TaskPool& operator=(const TaskPool&) = delete;

  const Communicator& world() const { return world_; }
  const Communicator& group() const { return group_; }
  bool in_first_group() const { return across_.is_root(); }

  /// Runs task(i, column i) on one group for each i < count, and returns all columns to all groups.
  /// A rank gets what the ranks in its own place wrote, so a column may be a distributed vector.
  Matrix map(std::size_t count, std::size_t width,
             const std::function<void(std::size_t, Values)>& task);

  /// The same for columns that a group's ranks should all have alike. Its root's stand.
  Matrix map_alike(std::size_t count, std::size_t width,
                   const std::function<void(std::size_t, Values)>& task);

  /// The two halves of `map`. Each value must be zero on all groups but one, so that the sum is
  /// exact.
  void for_each(std::size_t count, const std::function<void(std::size_t)>& task);
  void merge(Values values) const;
  /// Chooses one of the groups that stand: whether it is this one, or empty if none stands.
  std::optional<bool> elect(bool standing) const;

  /// Since the last call.
  BatchLog take_log() { return std::exchange(log_, {}); }

 private:
  std::size_t next_task();

  Communicator world_;
  Communicator group_;
  Communicator across_;
  /// On the root of each group.
  std::unique_ptr<Tickets> tickets_;
  double last_task_seconds_ = 0;
  BatchLog log_;
};

}  // namespace lenstile
