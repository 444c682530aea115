#pragma once

#include <mpi.h>

#include <functional>
#include <memory>
#include <string>

#include "lenstile/core/image.hpp"
#include "lenstile/core/linear_operator.hpp"

namespace lenstile {

/// A failure that every rank of the communicator knows of, so that none needs to be aborted.
struct SharedFailure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A shared handle to an MPI communicator. Everything but the accessors is collective.
class Communicator {
 public:
  /// These start MPI if the program has not; it is then ended at exit. Each is a duplicate, so that
  /// our messages never meet the program's. If the program started MPI, all ranks make the world's
  /// duplicate together, when it is first used.
  static Communicator world();
  static Communicator self();
  /// A duplicate of the program's own communicator. An MPI error on any of ours aborts the job.
  static Communicator duplicate(MPI_Comm original);

  int rank() const { return rank_; }
  int size() const { return size_; }
  bool is_root() const { return rank_ == 0; }
  MPI_Comm handle() const;

  /// One communicator for each colour, its ranks in their present order.
  Communicator split(int colour) const;
  int ranks_on_this_node() const;

  void sum(Values values) const;
  double sum(double value) const;
  void max(Values values) const;
  double max(double value) const;
  bool any(bool value) const { return max(value ? 1.0 : 0.0) > 0; }
  double dot(ConstValues a, ConstValues b) const;

  void broadcast(Values values) const;
  /// The root's values, of whatever number. Nodes with different processors round differently, so
  /// whatever ranks work out apart and must have alike goes through this or `broadcast`.
  Vector from_root(Vector values) const;
  double from_root(double value) const;
  void broadcast(std::string& message, int root = 0) const;
  /// Every rank's values, one rank after another.
  Vector concatenate(ConstValues values) const;
  void all_gather(Rect own, std::vector<Rect>& all) const;

  /// Runs `work`, which must not communicate. If it throws on any rank, every rank throws the
  /// first such error, as an InputError or a SharedFailure.
  void agree(const std::function<void()>& work) const;
  /// The same for work that the root alone does.
  void on_root(const std::function<void()>& work) const;

 private:
  struct Handle;
  explicit Communicator(std::shared_ptr<Handle> handle);
  void reduce(Values values, MPI_Op operation) const;

  std::shared_ptr<Handle> handle_;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace lenstile
