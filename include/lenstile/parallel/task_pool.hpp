#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Splits the ranks into equal groups, which take tasks from a shared counter as they fall idle.
/// No rank is set aside as a manager. Construction, `map` and destruction are collective.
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

 private:
  std::size_t next_task();

  Communicator world_;
  Communicator group_;
  Communicator across_;
  MPI_Win counter_ = MPI_WIN_NULL;
  long tickets_used_ = 0;
};

}  // namespace lenstile
